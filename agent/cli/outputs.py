"""Checks the place of a command's output before the work starts, so that a slip on the command line harms no file."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from agent.errors import UsageError
from drivers.files.formats import RECORDING_SUFFIXES

_MARK_WITHIN_BYTES = 4096


@dataclass(frozen=True)
class OutputKind:
    """What an option writes. It replaces only files that have one of its suffixes, or its mark near either end."""

    option: str
    noun: str
    suffixes: tuple[str, ...]
    mark: bytes

    def check(self, target: Path, inputs: Iterable[Path | str | None]) -> None:
        """Raises UsageError."""
        if cause := self._clash(target, [Path(path) for path in inputs if path]) or self._obstacle(target):
            raise UsageError(f"{self.option}: {target} {cause}")

    def _clash(self, target: Path, inputs: list[Path]) -> str | None:
        is_recording = target.suffix.lower() in RECORDING_SUFFIXES
        for path in inputs:
            if _is_same(target, path):
                return f"would overwrite the input {path}; name another file, and end it in {self.suffixes[0]}"
            if is_recording and _is_same(target.resolve().parent, path):
                return "is in the folder that is scanned; write it elsewhere"
        if is_recording and target.suffix.lower() not in self.suffixes:  # as in `--report *.wav`
            return f"is the name of a recording, and {self.noun} is written there; end it in {self.suffixes[0]}"
        return None

    def _obstacle(self, target: Path) -> str | None:
        folder = target.resolve().parent
        if not folder.is_dir():
            return "is in a folder that does not exist"
        if target.exists() and not target.is_file():
            return "is a folder or a device; name a file"
        if not os.access(folder, os.W_OK) or (target.exists() and not os.access(target, os.W_OK)):
            return "is write-protected"
        if target.exists() and target.suffix.lower() not in self.suffixes and not self._has_mark(target):
            return f"exists and is not {self.noun}; name another file, and end it in {self.suffixes[0]}"
        return None

    def _has_mark(self, target: Path) -> bool:
        with target.open("rb") as file:
            start = file.read(_MARK_WITHIN_BYTES)
            file.seek(max(0, target.stat().st_size - _MARK_WITHIN_BYTES))
            return not start or self.mark in start or self.mark in file.read()


def _is_same(one: Path, other: Path) -> bool:
    return one.exists() and other.exists() and one.samefile(other)
