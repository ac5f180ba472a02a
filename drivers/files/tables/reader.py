"""Tells a table in long form from one with a row for each moment."""

from pathlib import Path

from drivers.files.contents import Contents
from drivers.files.convert.scratch import Scratch
from drivers.files.tables import long_form, wide
from drivers.files.tables.dialect import sniff


def examine(path: Path, rate_hint: float | None, scratch: Scratch) -> Contents:
    dialect = sniff(path)
    if keys := long_form.key_columns(path, dialect):
        return long_form.examine(path, dialect, keys, rate_hint, scratch)
    return wide.examine(path, dialect, rate_hint)
