"""The temporary files of one recording, with a bound on their size."""

import csv
import io
import weakref
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import count, islice
from pathlib import Path

from drivers.files.contents import Unreadable

MOST_BYTES = 2 << 30
MOST_GROWTH = 100  # times the file's size; recordings pack to a tenth or so
ALWAYS_ALLOWED_BYTES = 64 << 20  # a small file of a stuck sensor packs much better
_LONGEST_CELL = 200


@dataclass
class Converted:
    path: Path
    format: str
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    is_table: bool = True  # false where it may be of any format


class Scratch:
    """Its files go when it does."""

    def __init__(self, original: Path) -> None:
        self._most = min(max(MOST_GROWTH * original.stat().st_size, ALWAYS_ALLOWED_BYTES), MOST_BYTES)
        self._folder: Path | None = None
        self._numbers = count()

    def new_path(self) -> Path:
        if not self._folder:
            import shutil  # most files need none of this, and the service's memory is tight
            import tempfile

            self._folder = Path(tempfile.mkdtemp(prefix="vibgate-"))
            weakref.finalize(self, shutil.rmtree, self._folder, ignore_errors=True)
        return self._folder / str(next(self._numbers))

    def allow(self, size: int) -> None:
        if size > self._most:
            raise Unreadable(
                f"it unpacks to more than {self._most >> 20} MiB, the limit for a file of its size; "
                "unpack it yourself, or save it as CSV"
            )

    def write(self, chunks: Iterable[bytes]) -> Path:
        path = self.new_path()
        with path.open("wb") as file:
            for chunk in chunks:
                self.allow(file.tell() + len(chunk))
                file.write(chunk)
        return path

    def write_table(self, rows: Iterable[Sequence[object]]) -> Path:
        """One line for each row. None is an empty cell."""
        return self.write(_as_text(iter(rows)))


def _as_text(rows: Iterator[Sequence[object]]) -> Iterator[bytes]:
    while batch := list(islice(rows, 1000)):
        text = io.StringIO()
        csv.writer(text, delimiter="\t", lineterminator="\n").writerows(map(_cell, row) for row in batch)
        yield text.getvalue().encode(errors="replace")


def _cell(value: object) -> object:
    return " ".join(value[:_LONGEST_CELL].split()) if isinstance(value, str) else value
