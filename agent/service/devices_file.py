"""What a source knows of the devices that send to it, kept across restarts."""

import logging
from contextlib import suppress
from pathlib import Path

import msgspec

from agent.digest import digest
from agent.storage import set_aside, write_atomically
from drivers.source import SourceSettings

log = logging.getLogger(__name__)

VERSION = 1


class DeviceRecord(msgspec.Struct, frozen=True):
    rates_hz: tuple[float, ...] = ()  # what its channels have learned at; a rate near one of them counts as that one
    period_s: float | None = None  # between its snapshots


class _Content(msgspec.Struct):
    version: int
    devices: dict[str, DeviceRecord]


class DevicesFile:
    """Belongs to the source's first channel name, so it outlives a change of its other settings."""

    def __init__(self, state_dir: Path, settings: SourceSettings) -> None:
        key = digest(settings.channel_names[0].encode())[:16]
        self._path = state_dir / "devices" / f"{key}.json"

    def load(self) -> dict[str, DeviceRecord]:
        """Never raises: what is in the file is learned again."""
        try:
            content = msgspec.json.decode(self._path.read_bytes(), type=_Content)
            if content.version != VERSION:
                raise ValueError(f"its format is version {content.version}, and this vibgate reads version {VERSION}")
        except (FileNotFoundError, NotADirectoryError):
            return {}
        except (OSError, ValueError, msgspec.MsgspecError) as error:
            log.warning("%s is set aside, and its devices appear again as they send: %s", self._path, error)
            with suppress(OSError):
                set_aside(self._path)
            return {}
        return content.devices

    def save(self, devices: dict[str, DeviceRecord]) -> None:
        self._path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(self._path, msgspec.json.encode(_Content(VERSION, devices)))
