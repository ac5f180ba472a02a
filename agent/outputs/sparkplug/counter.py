"""`bdSeq`, which lets a host tell this connection's death from an earlier one's."""

import logging
from contextlib import suppress
from pathlib import Path
from typing import Literal

import msgspec

from agent.storage import write_atomically

log = logging.getLogger(__name__)


class _Stored(msgspec.Struct):
    version: Literal[1]
    last: int


class ConnectionCounter:
    """Starts at 0, wraps after 255, and goes on after a restart."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.value = -1
        try:
            self.value = msgspec.json.decode(path.read_bytes(), type=_Stored).last
        except FileNotFoundError:
            pass
        except (OSError, ValueError, msgspec.DecodeError) as error:
            log.warning("%s cannot be used (%s), so Sparkplug's bdSeq starts again at 0", path, error)

    def advance(self) -> None:
        self.value = (self.value + 1) % 256

    def save(self) -> None:
        with suppress(OSError):  # the history, in the same folder, warns of a bad disk
            write_atomically(self._path, msgspec.json.encode(_Stored(1, self.value)))
