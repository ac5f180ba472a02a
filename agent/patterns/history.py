"""Records the live rows as CSV files to train on."""

import csv
import logging
import re
from pathlib import Path

from agent.messages.base import rfc3339
from agent.patterns.columns import FORMULA, Cell, Row

log = logging.getLogger(__name__)

ROWS_PER_FILE = 2880  # a shift of eight hours, at the default interval
MAX_BYTES = 64 << 20  # beyond this the oldest files go
OWN_FILE = re.compile(r"readings-(\d{6,})\.csv")


class RowRecorder:
    """Writes rows to numbered files, as a gateway's clock may jump. Each run begins a new file."""

    def __init__(self, folder: Path, columns: list[str]) -> None:
        self._folder, self._columns = folder, columns
        self._path: Path | None = None
        self._rows = 0
        self._failing = False

    def write(self, row: Row, time: float) -> None:
        try:
            if self._path is None or self._rows == ROWS_PER_FILE:
                self._path, self._rows = self._begin(), 0
            _append(self._path, "a", [rfc3339(time), *map(row.get, self._columns)])
        except OSError as error:
            if not self._failing:
                log.warning("cannot record the history in %s: %s", self._folder, error.strerror)
            self._path, self._failing = None, True  # the file may end in half a row
        else:
            self._rows, self._failing = self._rows + 1, False

    def _begin(self) -> Path:
        self._folder.mkdir(parents=True, exist_ok=True)
        own = {int(match[1]): path for path in self._folder.iterdir() if (match := OWN_FILE.fullmatch(path.name))}
        kept = 0
        for number in sorted(own, reverse=True):
            size = own[number].stat().st_size
            kept += size
            if kept > MAX_BYTES or not size:  # a full disk leaves empty files
                own[number].unlink()
        path = self._folder / f"readings-{max(own, default=0) + 1:06}.csv"
        _append(path, "x", ["time", *self._columns])
        return path


def _append(path: Path, mode: str, cells: list[Cell]) -> None:
    with path.open(mode, encoding="utf-8", newline="") as file:
        csv.writer(file).writerow(_as_text(cell) if isinstance(cell, str) else cell for cell in cells)


def _as_text(text: str) -> str:
    """Mark text that begins like a formula, or a spreadsheet would run it."""
    return f"'{text}" if re.match(FORMULA, text.lstrip()) else text
