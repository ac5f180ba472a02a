"""The base of every settings section, and what a name may hold."""

import re
from typing import Annotated

import msgspec

# Control characters, halves of surrogate pairs and non-characters. UTF-8 cannot hold the halves, and a broker may
# close the connection over any of the others.
_NOT_TEXT = r"\x00-\x1f\x7f-\x9f\ud800-\udfff\ufdd0-\ufdef" + "".join(
    rf"\U{plane:04x}fffe\U{plane:04x}ffff" for plane in range(17)
)
_NAME_PATTERN = rf"\A[^/+#{_NOT_TEXT}]+\Z"
LONGEST_NAME = 128

Name = Annotated[str, msgspec.Meta(pattern=_NAME_PATTERN, max_length=LONGEST_NAME)]  # one level of an MQTT topic
Port = Annotated[int, msgspec.Meta(ge=1, le=65535)]


def is_name(text: str) -> bool:
    """Whether text from outside is a `Name`, and so is safe in topics, messages and stores."""
    return len(text) <= LONGEST_NAME and bool(re.match(_NAME_PATTERN, text))


def one_line(text: str) -> str:
    """Text from outside, with a blank for each run of white space and of characters that are no text."""
    return re.sub(rf"[\s{_NOT_TEXT}]+", " ", text).strip()


class Settings(msgspec.Struct, forbid_unknown_fields=True, frozen=True):
    """Checked when the config is loaded.

    A `Path` field is resolved against the config file's folder. A ValueError from `__post_init__` becomes
    a config error at the section's line.
    """
