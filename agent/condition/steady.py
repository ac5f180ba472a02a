"""The zone, the defect and the warnings of recent summaries, steady enough to alarm on."""

from collections import deque

from agent.condition.velocity import zone_of
from agent.messages.condition import Defect, Zone

ZONE_ROW = 3  # summaries
FALLS_BELOW = 0.9  # of a limit that was crossed; a level that stays near a limit must not flap
DEFECT_IN, DEFECT_OF = 5, 7  # summaries


class SteadyZone:
    """Changes when a row of summaries all lie above it, all well below it, or all have none."""

    def __init__(self, limits_mm_s: tuple[float, float, float] | None) -> None:
        self.zone: Zone | None = None
        self._limits_mm_s = limits_mm_s
        self._recent: deque[float | None] = deque(maxlen=ZONE_ROW)

    def add(self, velocity_rms_mm_s: float | None) -> None:
        self._recent.append(velocity_rms_mm_s)
        known = [velocity for velocity in self._recent if velocity is not None]
        if len(self._recent) < ZONE_ROW:
            return
        if not (known and self._limits_mm_s):
            self.zone = None
        elif len(known) == ZONE_ROW:
            least, most = zone_of(min(known), self._limits_mm_s), zone_of(max(known) / FALLS_BELOW, self._limits_mm_s)
            self.zone = min(max(self.zone or least, least), most)

    def begin_anew(self, velocity_rms_mm_s: float | None) -> None:
        """After a reset, one summary is enough to show that the repair has helped."""
        if self.zone and self._limits_mm_s and velocity_rms_mm_s is not None:
            self.zone = min(self.zone, zone_of(velocity_rms_mm_s / FALLS_BELOW, self._limits_mm_s))
        self._recent.clear()


class SteadyDefect:
    """Begins when most of the last summaries name the same defect, and ends when none of them does."""

    def __init__(self) -> None:
        self.defect: Defect | None = None
        self._recent: deque[tuple[int, Defect | None]] = deque(maxlen=DEFECT_OF)

    def add(self, start: int, named: Defect | None) -> None:
        self._recent.append((start, named))
        if named and len(self.starts(named)) >= DEFECT_IN:
            self.defect = named
        elif len(self._recent) == DEFECT_OF and not self.starts(self.defect):
            self.defect = None

    def begin_anew(self, named: Defect | None) -> None:
        """After a reset, one summary is enough to show that the repair has helped."""
        self.defect = self.defect if named == self.defect else None

    def starts(self, defect: Defect | None) -> list[int]:
        """Of the recent summaries that name it."""
        return [start for start, named in self._recent if named == defect]


class SteadyNote:
    """A sentence that begins when a row of summaries all have one, and ends when a row has none. Its words stay."""

    def __init__(self, to_begin: int = ZONE_ROW, to_end: int = ZONE_ROW) -> None:
        self.text = ""
        self._to_begin, self._to_end, self._against = to_begin, to_end, 0

    def add(self, text: str) -> None:
        self._against = self._against + 1 if bool(text) != bool(self.text) else 0
        if self._against == (self._to_end if self.text else self._to_begin):
            self.text, self._against = text, 0
