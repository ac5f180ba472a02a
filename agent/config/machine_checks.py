"""Refuses `machines` that do not fit each other or the rest of the config."""

from collections.abc import Iterator

from agent.config.condition import MachineSettings, is_pattern, matches
from agent.config.convert import Keys, suggest, wrong
from agent.config.document import Entry
from agent.config.machines import is_tacho
from agent.config.root import Config
from agent.messages.condition import BAND_PREFIX, CAUSES, INDICATORS, Levels, indicator_names
from drivers.source import DEVICE

Mistakes = Iterator[tuple[Keys, str]]  # each with its keys inside the entry, and its cause

NEED_SPEED = ("1x", "2x", "3x", "harmonics")


def check_machines(config: Config, document: Entry, *, sourced: bool) -> None:
    """Unless the channels come from sources, recordings name them, and any name may turn up."""
    for index, machine in enumerate(config.machines):
        mistakes: list[tuple[Keys, str]] = [
            *_repeats(machine, config.machines[:index]),
            *(_unknown_channels(machine, config) if sourced else ()),
            *_unknown_readings(machine, config),
            *_wrong_indicators(machine, config),
        ]
        for inner, cause in mistakes:
            keys: Keys = ("machines", index, *inner)
            raise wrong(document.find(*keys), keys, cause)


def _repeats(machine: MachineSettings, earlier: list[MachineSettings]) -> Mistakes:
    if machine.channels is None and any(other.channels is None for other in earlier):
        yield (), "only one may leave out its `channels`"
    taken = {name for other in earlier for name in other.channels or ()}
    for position, name in enumerate(machine.channels or ()):
        if name in taken:
            yield ("channels", position), f"the channel '{name}' is named twice"
        taken.add(name)
    if machine.name and DEVICE not in machine.name and any(other.name == machine.name for other in earlier):
        yield ("name",), f"there already is a machine '{machine.name}'; list all its channels in one entry"
    # Channels are judged together only if they agree in name and tacho. Two verdicts would overwrite each other.
    if machine.name and any(other.name == machine.name and other.tacho != machine.tacho for other in earlier):
        yield ("name",), f"an earlier entry for '{machine.name}' has another `tacho`; give both the same one"
    if machine.name and DEVICE not in machine.name and machine.tacho and DEVICE in machine.tacho.channel:
        yield ("name",), f"each device has its own tacho, and so is a machine of its own; put {DEVICE} into the name"


def _unknown_channels(machine: MachineSettings, config: Config) -> Mistakes:
    known = [name for source in config.sources for name in source.channel_names]
    has_fleet = any(source.is_fleet for source in config.sources)
    for position, name in enumerate(machine.channels or ()):
        may_come = config.can_have(name) or (has_fleet and is_pattern(name))
        if not (may_come or any(matches(name, channel) for channel in config.channel_names)):
            yield ("channels", position), f"no source has a channel '{name}'. {suggest(name, known)}"
    if machine.tacho and not config.can_have(name := machine.tacho.channel):
        yield ("tacho", "channel"), f"no source has a channel '{name}'. {suggest(name, known)}"
    if machine.name and DEVICE in machine.name and not has_fleet:
        yield ("name",), f"{DEVICE} stands for each device of a fleet, and no source is a fleet"
    judged = (name for name in config.channel_names if not is_tacho(config, name))
    if machine.name and not has_fleet and not any(config.machine_for(name) is machine for name in judged):
        yield ("name",), f"the machine '{machine.name}' is left with no channel to judge; list its `channels`"


def _unknown_readings(machine: MachineSettings, config: Config) -> Mistakes:
    uses: list[tuple[Keys, str, str]] = [(("states", at), name, "not") for at, name in enumerate(machine.states)]
    if isinstance(machine.rpm, str):
        uses.insert(0, (("rpm",), machine.rpm, "neither a number nor"))
    for keys, name, negation in uses:
        if name not in config.readings:
            advice = f". {suggest(name, config.readings)}" if config.readings else ""
            yield keys, f"'{name}' is {negation} the name of one of the `readings`{advice}"


def _wrong_indicators(machine: MachineSettings, config: Config) -> Mistakes:
    for name in machine.orders:
        if name in (*INDICATORS, *CAUSES, *Levels.__struct_fields__) or name.startswith(BAND_PREFIX):
            yield (
                ("orders", name),
                f"'{name}' already names an indicator, a level or a cause; choose another name",
            )
    known = indicator_names(config.summary.bands_hz, machine.orders)
    for name in machine.limits:
        if name not in known:
            yield ("limits", name), f"'{name}' is no indicator. {suggest(name, known)}"
        elif name in NEED_SPEED and not machine.has_speed:
            yield ("limits", name), f"a limit on '{name}' needs the speed: give `rpm` or a `tacho`"
