"""A folder as one sensor's files."""

import logging
import os
import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

from drivers.files.contents import same_rate
from drivers.files.formats import RECORDING_SUFFIXES
from drivers.files.recording import Recording, reading
from drivers.source import SourceError

log = logging.getLogger(__name__)

_RATE_TOLERANCE = 0.02  # a rate that is measured from time stamps differs a little from file to file
_MOST_VOTERS = 5
_CONVERTED = {".gz", ".bz2", ".xz", ".zip", ".xlsx", ".json", ".jsonl"}


class Folder:
    """The recordings in a folder, in name order, that are like `model` in rate, channels and unit."""

    def __init__(self, path: Path, open_file: Callable[[Path], Recording]) -> None:
        self._open_file = open_file
        with reading(path), os.scandir(path) as entries:
            names = [entry.name for entry in entries if not entry.name.startswith((".", "~$")) and not entry.is_dir()]
        self.files = [path / name for name in sorted(names, key=_natural_order)]
        if not self.files:
            raise SourceError(f"{path}: the folder holds no files (folders inside it are not searched)")
        counts = Counter(file.suffix.lower() for file in self.files)
        self._suffix = max(counts, key=lambda suffix: (counts[suffix] * _weight(suffix), suffix in RECORDING_SUFFIXES))
        originals = {
            name for file in self.files if file.suffix.lower() == self._suffix for name in (file.name, file.stem)
        }
        self.files = [file for file in self.files if not self._is_copy(file, originals)]
        self.model = self._choose_model()

    def recordings(self) -> Iterator[Recording | SourceError]:
        """Each recording, or why it cannot be used. Files of another type that do not fit are only logged."""
        for file in self.files:
            try:
                recording = self._open_file(file)
                if not _alike(recording, self.model):
                    raise SourceError(
                        f"{file}: it has {_shape(recording)}, unlike {self.model.path.name} with {_shape(self.model)}. "
                        "A folder is one sensor's files; to scan each alone, name the files"
                    )
                recording.doubts = self.model.doubts  # what holds for all is said once
                yield recording
            except SourceError as error:
                if file.suffix.lower() in {self._suffix, *RECORDING_SUFFIXES - {".csv", ".tsv"}}:
                    yield error
                else:
                    log.info("%s: skipped, as it is not one of the sensor's recordings", file)

    def _is_copy(self, file: Path, originals: set[str]) -> bool:
        """Such as run.xlsx or run.csv.gz beside run.csv, which would be read twice."""
        suffix = file.suffix.lower()
        is_copy = suffix != self._suffix and suffix in _CONVERTED and (file.stem in originals or suffix == ".zip")
        if is_copy:
            log.info("%s: skipped, as it seems to be a copy or a note", file)
        return is_copy

    def _choose_model(self) -> Recording:
        """The first few readable files vote, so that an odd first file does not shut out the rest."""
        files = [file for file in self.files if file.suffix.lower() == self._suffix]
        voters: list[Recording] = []
        for file in files:
            with suppress(SourceError):
                voters.append(self._open_file(file))
            if len(voters) == _MOST_VOTERS:
                break
        if not voters:
            return self._open_file(files[0])  # raises the cause
        return max(voters, key=lambda voter: sum(_alike(voter, other) for other in voters))


def _weight(suffix: str) -> float:
    """A file that is surely a recording outweighs many that may be, and any number of others."""
    return 1 if suffix in RECORDING_SUFFIXES else 0.25 if suffix in _CONVERTED else 1e-9


def _alike(a: Recording, b: Recording) -> bool:
    # Names may hold the file's number, so they only count when they show the channels in another order.
    reordered = a.channels != b.channels and sorted(a.channels) == sorted(b.channels)
    return a.units == b.units and not reordered and same_rate(a.rate_hz, b.rate_hz, _RATE_TOLERANCE)


def _shape(recording: Recording) -> str:
    return f"{', '.join(recording.channels)} at {recording.rate_hz:.7g} Hz in {recording.unit or 'no known unit'}"


def _natural_order(name: str) -> tuple[list[str | int], str]:
    """Puts 2.wav before 10.wav."""
    parts = re.split(r"([0-9]+)", name.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], name
