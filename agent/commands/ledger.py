"""What must outlive a power cut: acknowledgements, shelvings, and the ids of the commands that were run."""

import logging
from contextlib import suppress
from pathlib import Path
from typing import Literal

import msgspec

from agent.commands.marks import Acknowledgement, Shelving
from agent.digest import digest
from agent.messages.command import Command
from agent.storage import set_aside, write_atomically

log = logging.getLogger(__name__)

FILE_NAME = "commands.json"
MOST_IDS = 1000
MOST_WAVEFORM_IDS = 100  # of those, so that a program that keeps asking for waveforms cannot push out a reset's id
MOST_MARKS = 4096  # of each kind; only machines that have left the config could fill this


class Run(msgspec.Struct, frozen=True, array_like=True):
    """A command that was taken up."""

    action: str
    digest: str  # of what it asked for
    finished: bool


class _Content(msgspec.Struct):
    version: Literal[1]
    runs: dict[str, Run] = {}  # by the digest of the id, oldest first
    acknowledged: dict[str, Acknowledgement] = {}
    shelved: dict[str, Shelving] = {}


class Ledger:
    """Never raises for a bad disk or file: it goes on in memory, and `problem` says so."""

    def __init__(self, state_dir: Path) -> None:
        self._path = state_dir / FILE_NAME
        self._content = self._load()
        self.acknowledged, self.shelved = self._content.acknowledged, self._content.shelved
        self.problem: str | None = None

    def earlier_run(self, command: Command) -> Run | None:
        """The command that had this id."""
        return self._content.runs.get(_digest(command.id))

    def record(self, command: Command, *, finished: bool) -> None:
        runs = self._content.runs
        runs[_digest(command.id)] = Run(command.action, digest_of(command), finished)
        for key in [key for key, run in runs.items() if run.action == "waveform"][:-MOST_WAVEFORM_IDS]:
            del runs[key]
        self.save()

    def save(self) -> None:
        for entries, most in (
            (self._content.runs, MOST_IDS),
            (self.acknowledged, MOST_MARKS),
            (self.shelved, MOST_MARKS),
        ):
            for key in list(entries)[:-most]:
                del entries[key]
        try:
            write_atomically(self._path, msgspec.json.encode(self._content))
            self.problem = None
        except OSError as error:
            problem = f"{self._path} cannot be written ({error.strerror}), so a restart forgets the latest commands"
            if not self.problem:
                log.warning("%s", problem)
            self.problem = problem

    def _load(self) -> _Content:
        try:
            return msgspec.json.decode(self._path.read_bytes(), type=_Content)
        except (FileNotFoundError, NotADirectoryError):
            pass
        except (OSError, ValueError, RecursionError, msgspec.DecodeError) as error:
            log.warning("%s is set aside, and no alarm counts as acknowledged or shelved: %s", self._path, error)
            with suppress(OSError):
                set_aside(self._path)
        return _Content(1)


def digest_of(command: Command) -> str:
    return _digest(f"{command.action} {command.hours} {command.target}")[:8]


def _digest(text: str) -> str:
    return digest(text.encode(errors="backslashreplace"))[:16]
