"""What the status page asks for every other second."""

from functools import lru_cache

import msgspec
from msgspec.structs import asdict, replace

from agent.config.condition import MachineSettings
from agent.config.root import Config
from agent.history.history import History, Seen
from agent.messages.health import Health

NEWEST_OF_JOURNAL = 100


class Setup(msgspec.Struct):
    """What the config says of a channel's machine. Lists, as a script's objects already hold some names."""

    has_speed: bool
    has_bearing: bool
    orders: list[tuple[str, float]]
    limits: list[tuple[str, float]]

    @classmethod
    def of(cls, machine: MachineSettings) -> "Setup":
        orders, limits = list(machine.orders.items()), list(machine.limits.items())
        return cls(machine.has_speed, machine.bearing is not None, orders, limits)


class Overview:
    """For one config."""

    def __init__(self, config: Config, history: History) -> None:
        self._config, self._history = config, history
        self._settings_of = lru_cache(maxsize=1024)(self._look_up)  # which is slow among many machines

    def of(self, health: Health) -> dict[str, object]:
        ended = {name for source in health.sources if source.ended for name in source.channels}
        # Lists, as a script's objects reorder names like "3" and already hold names like "constructor".
        channels = [
            {"name": name, "ended": name in ended, **asdict(channel), **self._settings_of(name), **self._latest(name)}
            for name, channel in health.channels.items()
        ]
        events, standing = self._history.events(), self._history.logbook.standing()
        older = {event.id for event in [each for each in events if each.in_journal][NEWEST_OF_JOURNAL:]} - standing
        return {
            "health": replace(health, channels={}, machines={}),
            "machines": list(health.machines.values()),
            "channels": channels,
            "events": [event for event in events if event.id not in older],
            "standing": sorted(standing),
            "commands": self._config.commands,
            "sensitivity": self._config.detection.sensitivity,  # for the events of a channel that is gone
        }

    def _look_up(self, name: str) -> dict[str, object]:
        config = self._config
        return {"setup": Setup.of(config.machine_for(name)), "sensitivity": config.detection_for(name).sensitivity}

    def _latest(self, name: str) -> dict[str, object]:
        seen = self._history.channels.get(name) or Seen()
        return {
            "summary": seen.summary,
            "judged_s": seen.judged_s,
            "reason": seen.state.reason if seen.state else "",
            "hum": bool(seen.state and seen.state.hum),
            "unreliable": seen.unreliable,
            "spectra_count": seen.spectra_count,
        }
