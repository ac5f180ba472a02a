"""Which block of registers each machine and channel has."""

import logging
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Literal, NamedTuple

import msgspec

from agent.config.modbus import BLOCK_REGISTERS, LAST_ADDRESS, ModbusSettings
from agent.digest import digest
from agent.storage import set_aside, write_atomically

log = logging.getLogger(__name__)

FILE_NAME = "modbus.json"
FIRST_DERIVED = 10_000  # what lies below is left to the config, as some PLCs can only read there
DERIVED = range(FIRST_DERIVED, LAST_ADDRESS + 1, BLOCK_REGISTERS)
Kind = Literal["machine", "channel"]


class Holder(NamedTuple):
    kind: Kind
    name: str


class _Stored(msgspec.Struct):
    version: Literal[1]
    blocks: dict[int, Holder]


def derived_address(holder: Holder) -> int:
    key = digest(f"{holder.kind} {holder.name}".encode(errors="backslashreplace"))
    return DERIVED[int(key[:8], 16) % len(DERIVED)]


class AddressMap:
    """An address comes from the config, or else from the name alone. So it depends on no other channel and no order.

    Where two names give the same address, the later one takes the next free block, and a file keeps that so. A block
    is never given to another name, as a PLC would then read the wrong machine without noticing.
    """

    def __init__(self, settings: ModbusSettings, state_dir: Path) -> None:
        self._path = state_dir / FILE_NAME
        self._saved: dict[int, Holder] = {}
        self.unreadable: Exception | None = None
        try:
            self._saved = msgspec.json.decode(self._path.read_bytes(), type=_Stored).blocks
        except (FileNotFoundError, NotADirectoryError):
            pass
        except (OSError, ValueError, msgspec.DecodeError) as error:
            self.unreadable = error
        self.fixed = {Holder("machine", name): address for name, address in settings.machines.items()}
        self.fixed |= {Holder("channel", name): address for name, address in settings.channels.items()}
        self.holders = {address: holder for address, holder in self._saved.items() if holder not in self.fixed}
        self.holders |= {address: holder for holder, address in self.fixed.items()}
        self._addresses = {holder: address for address, holder in self.holders.items()}

    def place(self, holders: Collection[Holder]) -> None:
        """Give blocks to several at once, so that one that must move aside takes no other's own address."""
        for holder in sorted(holders):
            if holder not in self._addresses and derived_address(holder) not in self.holders:
                self.address_of(holder)
        for holder in sorted(holders):
            self.address_of(holder)

    def address_of(self, holder: Holder) -> int | None:
        """None if no block is left."""
        if holder not in self._addresses:
            start = DERIVED.index(derived_address(holder))
            free = (address for address in [*DERIVED[start:], *DERIVED[:start]] if address not in self.holders)
            if (address := next(free, None)) is None:
                return None
            self.holders[address], self._addresses[holder] = holder, address
        return self._addresses[holder]

    def save(self) -> None:
        """If anything has changed. Raises OSError."""
        if self.unreadable:
            log.warning("%s is set aside, so addresses may have moved: %s", self._path, self.unreadable)
            self.unreadable = None
            with suppress(OSError):
                set_aside(self._path)
        if self.holders != self._saved:
            write_atomically(self._path, msgspec.json.encode(_Stored(1, self.holders)))
            self._saved = dict(self.holders)
