"""The `modbus` section."""

from typing import Annotated

from msgspec import Meta, field

from drivers.settings import Name, Port, Settings

BLOCK_REGISTERS = 50  # of the gateway, of a machine and of a channel
LAST_ADDRESS = 65_450  # of a block that still ends inside Modbus' address space
Address = Annotated[int, Meta(ge=BLOCK_REGISTERS, le=LAST_ADDRESS)]


class ModbusSettings(Settings, frozen=True):
    host: Annotated[
        str,
        Meta(min_length=1, description="The address to listen on. Modbus has no login: all who reach it can read."),
    ] = "127.0.0.1"
    port: Annotated[Port, Meta(description="The TCP port. If it is in use, `run` exits 1 and says so.")] = 5020
    machines: Annotated[
        dict[Name, Address],
        Meta(description="A machine's first register, a multiple of 50. By default, it follows from the name."),
    ] = field(default_factory=dict)
    channels: Annotated[
        dict[Name, Address],
        Meta(description="A channel's first register, a multiple of 50. By default, it follows from the name."),
    ] = field(default_factory=dict)

    def __post_init__(self) -> None:
        holders: dict[int, str] = {}
        for name, address in [*self.machines.items(), *self.channels.items()]:
            if address % BLOCK_REGISTERS:
                raise ValueError(f"the address of '{name}' must be a multiple of {BLOCK_REGISTERS}, not {address}")
            if address in holders:
                raise ValueError(f"'{holders[address]}' and '{name}' both have the address {address}")
            holders[address] = name
