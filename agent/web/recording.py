"""What a report knows of one file or folder as a whole."""

from bisect import bisect_right

import msgspec

from agent.messages.machine import MachineState

MOST_REMARKS = 20
STATUS_WEIGHTS = ("unknown", "stopped", "learning", "good", "alarm")


def _printable(text: str) -> str:
    """A file's name need not be valid UTF-8."""
    return text.encode(errors="replace").decode()


class Remarks(msgspec.Struct):
    """The first few, and how many there were."""

    texts: list[str] = []
    count: int = 0

    def add(self, text: str) -> None:
        self.count += 1
        if len(self.texts) < MOST_REMARKS:
            self.texts.append(_printable(text))


class Recording:
    def __init__(self, title: str, period_s: float | None = None, number: int = 0) -> None:
        self.number, self._title, self._period_s = number, _printable(title), period_s
        self.unread, self.warnings = Remarks(), Remarks()
        self._verdicts: dict[str, MachineState] = {}
        self._files: list[tuple[int, str]] = []  # the position of each one's first sample, and its name
        self._file_count = 0

    @property
    def has_remarks(self) -> bool:
        return bool(self.unread.count or self.warnings.count)

    def add_file(self, name: str, start_sample: int) -> None:
        self._files.append((start_sample, _printable(name)))
        self._file_count += 1

    def forget_files(self) -> None:
        self._files = []

    def add_verdict(self, state: MachineState) -> None:
        """A report is about the whole recording, so neither a stop nor bad data takes a verdict back."""
        earlier = self._verdicts.get(state.machine)
        if not earlier or _weight(state) >= _weight(earlier):
            self._verdicts[state.machine] = state

    def locate(self, sample: int) -> tuple[str, int] | None:
        """In a folder, the file that holds a sample, and the sample's position in it."""
        if not self._files or (len(self._files) == 1 and not self._period_s):
            return None
        start, name = self._files[max(bisect_right(self._files, sample, key=lambda file: file[0]) - 1, 0)]
        return name, sample - start

    def told(self) -> dict[str, object]:
        return {
            "number": self.number,
            "path": self._title,
            "files": self._file_count,
            "period_s": self._period_s,
            "unread": self.unread,
            "warnings": self.warnings,
            "machines": list(self._verdicts.values()),
        }


def _weight(state: MachineState) -> tuple[int, int, str, bool]:
    return STATUS_WEIGHTS.index(state.status), state.stage, state.zone or "", state.cause is not None
