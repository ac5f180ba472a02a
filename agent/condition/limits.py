"""Fixed limits on the indicators, and zones C and D as limits on the velocity. They need no reference."""

from collections import deque
from collections.abc import Iterator, Mapping
from typing import Literal

import msgspec

from agent.condition.steady import FALLS_BELOW, ZONE_ROW
from agent.condition.wear.wording import amount, sentence, words_for
from agent.config.condition import MachineSettings
from agent.messages.condition import Limit, Zone

ZONE_ADVICE = {
    "C": "The machine should not run like this for long: plan to find the cause.",
    "D": "This can damage the machine: find the cause now.",
}


class Bound(msgspec.Struct, frozen=True):
    indicator: str
    limit: float
    zone: Zone | None = None  # the one that begins at it


class OpenLimit(msgspec.Struct, frozen=True):
    bound: Bound
    value: float  # the last one that was over it


class Limits:
    """A limit opens when a row of summaries is over it, and closes when a row is well under it.

    A stop or bad data shows nothing, so it closes nothing.
    """

    def __init__(self, machine: MachineSettings, unit: Literal["g"] | None) -> None:
        self._unit = unit
        self._bounds = [Bound(indicator, limit) for indicator, limit in machine.limits.items()]
        if zones := machine.zone_limits:
            self._bounds += [Bound("velocity", zones[1], "C"), Bound("velocity", zones[2], "D")]
        self._open: dict[Bound, float] = {}
        self._recent: deque[tuple[int, Mapping[str, float]]] = deque(maxlen=ZONE_ROW)
        self._row = ZONE_ROW  # that closes a limit

    @property
    def open(self) -> list[OpenLimit]:
        return [OpenLimit(bound, value) for bound, value in self._open.items()]

    @property
    def unmeasured(self) -> list[str]:
        """The indicators that have a limit of the user's, and that none of the recent summaries could measure."""
        known = {name for _, values in self._recent for name in values}
        names = [bound.indicator for bound in self._bounds if not bound.zone and bound.indicator not in known]
        return names if len(self._recent) == ZONE_ROW else []

    def restore(self, limits: list[OpenLimit]) -> None:
        self._open = {each.bound: each.value for each in limits}

    def begin_anew(self) -> None:
        """After a reset, one summary is enough to show that the repair has helped."""
        self._recent.clear()
        self._row = 1

    def add(self, start: int, end: int, values: Mapping[str, float], zone: Zone | None) -> list[Limit]:
        """Take in a summary of the running machine. `zone` is the steady one, so that events and `state` agree."""
        self._recent.append((start, values))
        events = [
            Limit(
                indicator=bound.indicator,
                value=value,
                limit=bound.limit,
                state="open" if bound in self._open else "closed",
                zone=bound.zone,
                onset_sample=self._recent[0][0],
                raised_sample=end - 1,
                reason=self.reason(bound, value),
            )
            for bound, value in self._crossings(values, zone)
        ]
        self._row = ZONE_ROW
        return events

    def reason(self, bound: Bound, value: float) -> str:
        words, limit = words_for(bound.indicator), amount(bound.limit, bound.indicator, self._unit)
        level = f"{words} is {amount(value, bound.indicator, self._unit)}"
        if bound not in self._open:
            name = f"zone {bound.zone}" if bound.zone else f"its limit of {limit}"
            return sentence(
                f"{level}, back under {name}" if bound in self._bounds else f"{level}, and {name} is no longer set"
            )
        if bound.zone:
            return f"{sentence(f'{level}, in zone {bound.zone}, which begins at {limit}')} {ZONE_ADVICE[bound.zone]}"
        return sentence(f"{level}, over its limit of {limit}")

    def _crossings(self, values: Mapping[str, float], zone: Zone | None) -> Iterator[tuple[Bound, float]]:
        """Closes from the top down, and then opens from the bottom up."""
        for bound, last in reversed(list(self._open.items())):
            value = values.get(bound.indicator, last)
            if bound not in self._bounds or self._is_under(bound, zone):
                del self._open[bound]
                yield bound, value
            elif value > bound.limit:
                self._open[bound] = value
        for bound in self._bounds:
            if bound not in self._open and bound.indicator in values and self._is_over(bound, zone):
                self._open[bound] = values[bound.indicator]
                yield bound, self._open[bound]

    def _is_over(self, bound: Bound, zone: Zone | None) -> bool:
        row = self._values(bound)
        return len(row) == ZONE_ROW and min(row) >= bound.limit and not (bound.zone and (zone or "A") < bound.zone)

    def _is_under(self, bound: Bound, zone: Zone | None) -> bool:
        if bound.zone and zone:
            return zone < bound.zone
        row = self._values(bound)
        return len(row) >= self._row and max(row) < FALLS_BELOW * bound.limit

    def _values(self, bound: Bound) -> list[float]:
        return [values[bound.indicator] for _, values in self._recent if bound.indicator in values]
