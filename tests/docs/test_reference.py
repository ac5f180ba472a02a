import re
from typing import Annotated, get_args

import msgspec
import pytest

from agent.cli.main import COMMANDS
from agent.config import reference
from agent.config.root import Config
from agent.messages.detection import Kind
from agent.web.metrics import HELP
from drivers.settings import Settings
from tests.rigs.manual import prose_of, text_of


def words_in_code(page):
    return {word for code in re.findall(r"`([^`\n]+)`", prose_of(page)) for word in re.findall(r"\w+", code)}


def keys_of(kind):
    for field in getattr(kind, "fields", ()):
        yield field.encode_name
        yield from keys_of(field.type)
    inner = [getattr(kind, name) for name in ("type", "item_type", "value_type") if hasattr(kind, name)]
    for each in [*inner, *getattr(kind, "types", ())]:
        yield from keys_of(each)


def test_the_config_page_is_current():
    page = "docs/reference/config.md"
    assert text_of(page) == reference.reference_page(), f"run: python -m agent.config.reference {page}"


def test_the_config_page_has_every_key():
    keys = set(keys_of(msgspec.inspect.type_info(Config)))
    assert {"gateway", "scale", "ca"} <= keys
    listed = re.findall(r"^(?:\| `(?:\S+\.)?|## )(\w+)(?:` \||$)", reference.reference_page(), re.MULTILINE)
    assert keys - set(listed) == set()


def test_a_key_without_a_description_fails_the_config_page(monkeypatch):
    class Section(Settings, frozen=True):
        forgotten: Annotated[int, msgspec.Meta(ge=0)] = 0

    class Root(Settings, frozen=True):
        section: Annotated[list[Section] | None, msgspec.Meta(description="Described.")] = None

    monkeypatch.setattr(reference, "Config", Root)
    with pytest.raises(ValueError, match="'forgotten' has no description"):
        reference.reference_page()


@pytest.mark.parametrize(
    ("page", "names"),
    [("commands", " ".join(COMMANDS).split()), ("messages", get_args(Kind)), ("status-page", HELP)],
)
def test_a_page_names_every_command_kind_or_metric(page, names):
    assert set(names) - words_in_code(f"docs/reference/{page}.md") == set()
