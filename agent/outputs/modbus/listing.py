"""The register map in words, for `vibgate check`."""

from collections.abc import Iterable, Iterator

from agent.config.root import Config
from agent.outputs.modbus import layout
from agent.outputs.modbus.addresses import AddressMap, Holder, derived_address
from agent.outputs.modbus.layout import Register
from agent.outputs.output import known_names

FIELD_NAMES = {"shelved_until": "shelved"}


def describe_map(config: Config, addresses: AddressMap) -> Iterator[str]:
    machines, channels = known_names(config)
    fleets = [source for source in config.sources if source.is_fleet]
    yield f"Addresses count from 0. {layout.UNKNOWN} means unknown. Floats have the high word first."
    yield f"{layout.HEARTBEAT:>5}  heartbeat"
    yield f"{layout.LAYOUT_VERSION:>5}  version of this layout"
    for address, holder in sorted(addresses.holders.items(), key=lambda each: (each[1].kind != "machine", each[1])):
        in_use = holder.name in (machines if holder.kind == "machine" else channels)
        if in_use or fleets or holder in addresses.fixed:
            remark = _remark(holder, address, addresses, may_exist=in_use or bool(fleets))
            yield f"{address:>5}  {holder.kind} {holder.name}{remark}"
    if fleets:
        yield "A device of a fleet is listed here once it has sent."
    if addresses.unreadable:
        yield "The agent's saved addresses cannot be read; try sudo. Names that share an address may be listed wrongly."
    if machines or fleets:
        yield from _offsets("machine", layout.MACHINE)
    yield from _offsets("channel", layout.CHANNEL)


def _remark(holder: Holder, address: int, addresses: AddressMap, *, may_exist: bool) -> str:
    if not may_exist:
        return f" (there is no such {holder.kind}, so it reads as unknown)"
    if holder in addresses.fixed or address == derived_address(holder):
        return ""
    return f" (its own address was taken; give it one in `modbus.{holder.kind}s`)"


def _offsets(kind: str, registers: Iterable[Register]) -> Iterator[str]:
    yield f"In the block of a {kind}:"
    for register in registers:
        field = register.tag.partition("/")[2].removeprefix("clean/")
        name = FIELD_NAMES.get(field, field) + (" (float)" if register.is_float else "")
        yield f"{register.offset:>+5}  {name:<26}its age in seconds at +{register.age_offset}"
