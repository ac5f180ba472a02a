"""Each channel's spectra over time and its healthy ones, in a file of lines in `spectra/` in the state folder."""

import threading
from pathlib import Path

from agent.history.files import as_lines, channel_file, content_of, from_lines, make_room, write_at
from agent.history.spectra import MachineSpectra, healthy_of
from agent.storage import write_atomically

VERSION = 1
LARGEST_FILE = 1_500_000
THINNED_FILE = 1_000_000  # at most, so that the file is not written anew too often
MOST_UNSAVED = 60

# Behind the newest ones: the seconds that one stands for, and how many such are kept.
NEWEST, OF_ALARMS, OF_HEALTH = 18, 12, 32
TIERS = ((3600, 24), (43_200, 60), (14 * 86_400, 58))


class SpectraStore:
    """What the disk does not take waits in memory, thinned like the rest."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._unsaved: dict[str, list[MachineSpectra]] = {}
        self._unsaved_lock = threading.Lock()  # never held while the disk is used, as `add` must not wait
        self._files_lock = threading.Lock()

    def add(self, channel: str, spectra: MachineSpectra) -> None:
        with self._unsaved_lock:
            unsaved = [*self._unsaved.get(channel, ()), spectra]
            self._unsaved[channel] = thinned(unsaved, MOST_UNSAVED)

    def read(self, channel: str) -> list[MachineSpectra]:
        """In the order in which they came. Raises OSError."""
        with self._files_lock:
            saved = list(from_lines(content_of(channel_file(self._folder, channel, VERSION)), MachineSpectra))
            return saved + self._unsaved.get(channel, [])

    def save(self, channel: str) -> None:
        """Raises OSError."""
        with self._files_lock:
            with self._unsaved_lock:
                taken = self._unsaved.pop(channel, [])
            try:
                if taken:
                    self._append(channel_file(self._folder, channel, VERSION), taken)
            except OSError:
                with self._unsaved_lock:
                    self._unsaved[channel] = taken + self._unsaved.get(channel, [])
                raise

    def _append(self, path: Path, records: list[MachineSpectra]) -> None:
        content = as_lines(records)
        if not path.exists():
            make_room(self._folder)
        elif (size := path.stat().st_size) + len(content) <= LARGEST_FILE:
            write_at(path, size, content)
            return
        records = thinned([*from_lines(content_of(path), MachineSpectra), *records])
        while len(content := as_lines(records)) > THINNED_FILE:  # fine spectra take more room
            records = thinned(records, max(len(records) * 3 // 4, 2))
        write_atomically(path, content)


def thinned(records: list[MachineSpectra], most: int | None = None) -> list[MachineSpectra]:
    """The older, the fewer, back to 800 days. Those of health and alarms stay. Beyond `most`, the least missed go."""
    lasting = [*healthy_of(records).values()][-OF_HEALTH:] + [e for e in records if e.role == "alarm"][-OF_ALARMS:]
    ordinary = [each for each in records if each.role == "summary"]
    older, kept = ordinary[:-NEWEST], ordinary[-NEWEST:]
    for width_s, count in TIERS:
        coarse = list({each.time_s // width_s: each for each in older}.values())
        older, kept = coarse[:-count], coarse[-count:] + kept
    while most is not None and len(lasting) + len(kept) > most:
        if len(kept) > 2:
            del kept[min(range(1, len(kept) - 1), key=lambda index: _missed(kept, index))]
        else:
            del lasting[0]
    chosen = {id(each) for each in lasting + kept}
    return [each for each in records if id(each) in chosen]


def _missed(records: list[MachineSpectra], index: int) -> float:
    """The gap that one would leave, as a share of its age."""
    gap_s = records[index + 1].time_s - records[index - 1].time_s
    return abs(gap_s) / (abs(records[-1].time_s - records[index].time_s) + 1)
