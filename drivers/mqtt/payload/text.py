"""Samples as text: lines of numbers, or binary numbers in base64 or hex."""

import binascii
import io
import math
from array import array
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from drivers.mqtt.drops import Dropped
from drivers.mqtt.payload.json_paths import MAX_VALUES, shown

_URL_SAFE = bytes.maketrans(b"-_", b"+/")
_BYTE_ORDER_MARK = b"\xef\xbb\xbf"


def parse_rows(text: bytes) -> NDArray[np.float64]:
    """A row for each line, parted by commas, semicolons, tabs or spaces.

    An empty field is NaN, and a first line without any number is taken for names.
    """
    if sum(map(text.count, b",;\t \n")) > 2 * MAX_VALUES:
        raise Dropped(f"it has over {MAX_VALUES:,} values", "oversized")
    values, width = array("d"), 0
    for number, line in enumerate(io.BytesIO(text.removeprefix(_BYTE_ORDER_MARK)), 1):
        if not (fields := _fields(line.strip(b"\0 \r\n"))):
            continue
        try:
            values.extend([float(field) if field.strip() else math.nan for field in fields])
        except ValueError:
            if number == 1 and all(field.strip(b' "')[:1].isalpha() for field in fields):
                continue
            raise Dropped(f"its line {number} is not all numbers: {shown(line.decode(errors='replace'))}") from None
        if len(fields) != (width := width or len(fields)):
            raise Dropped(f"its line {number} has {len(fields)} values, and those before it {width}")
        if len(values) > MAX_VALUES:
            raise Dropped(f"it has over {MAX_VALUES:,} values", "oversized")
    if not values:
        raise Dropped("it holds no numbers")
    return np.frombuffer(values).reshape(-1, width)


def decode_text(text: object, encoding: str | None, place: str) -> bytes:
    """From hex, or else from base64. `place` is what an error calls the text."""
    with suppress(ValueError):
        if isinstance(content := text.encode("ascii") if isinstance(text, str) else text, bytes):
            content = content.translate(_URL_SAFE, b'"\0 \t\r\n')
            if encoding == "hex":
                return binascii.a2b_hex(content)
            return binascii.a2b_base64(content + b"=" * (-len(content) % 4), strict_mode=True)
    raise Dropped(f"{place} is not {encoding} text")


def _fields(line: bytes) -> list[bytes]:
    """Commas are decimal commas where something else parts the numbers."""
    line = line.removesuffix(b";").removesuffix(b",").removesuffix(b"\t")
    if b";" in line:
        return line.replace(b",", b".").split(b";")
    if b"," not in line:
        return line.split(b"\t") if b"\t" in line else line.split()
    words = line.split()
    if len(words) > 1 and all(word.strip(b",") == word and word.count(b",") <= 1 for word in words):
        return [word.replace(b",", b".") for word in words]
    return line.split(b",")
