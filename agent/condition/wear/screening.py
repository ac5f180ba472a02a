"""Two kinds of rise that are no damage: a drive's whine, and what no working sensor could have given."""

import math
from collections.abc import Callable

from agent.condition.analysis import Analysis
from agent.condition.wear.indicators import RMS, Indicators, Point
from agent.condition.wear.reference import Comparison
from agent.condition.wear.sound import SLOPE_EDGES_HZ, drive_whine, has_ski_slope

LEAST_REST = 0.8  # of the healthy RMS; with less left, the reference had the whine in it
MATTERS = math.log(1.1)
MOST_DOUBTED = 30  # summaries in a row; then they count, so that no doubt can hide a failing machine for ever
SKI_SLOPE = "The noise grows towards 0 Hz, as it does when a sensor's zero wanders."


class Screening:
    """Looks only at summaries that are over a limit, so it costs nothing on a healthy machine."""

    def __init__(self, indicators: Indicators) -> None:
        self._indicators = indicators
        self.whine_hz: float | None = None  # the carrier of a whine that was left out of the last summary
        self.doubt = ""  # about the last summary
        self._doubted = 0  # summaries in a row

    def without_whine(
        self, point: Point, analysis: Analysis, compare: Callable[[Point], Comparison | None]
    ) -> Comparison | None:
        """The comparison of the point, or of what is left of it without a whine that has begun since the reference."""
        comparison, self.whine_hz = compare(point), None
        if comparison and comparison.over and (whine := drive_whine(analysis)):
            rest = compare(self._indicators.without_lines(point, whine.hz, whine.power, analysis))
            if rest and rest.rise[RMS] > math.log(LEAST_REST) and rest.excess.max() < comparison.excess.max() - MATTERS:
                comparison, self.whine_hz = rest, whine.carrier_hz
        return comparison

    def holds_back(self, comparison: Comparison | None, analysis: Analysis, doubt: Callable[[], str]) -> bool:
        """Whether a summary must count neither for nor against a rise. Pass a comparison that would raise a stage."""
        self.doubt = ""
        if comparison:
            over = {name for name, excess in zip(self._indicators.names, comparison.excess, strict=True) if excess > 0}
            self.doubt = doubt() or ski_slope(analysis, over, self._indicators)
        self._doubted = self._doubted + 1 if self.doubt else 0
        return 0 < self._doubted <= MOST_DOUBTED


def ski_slope(analysis: Analysis, risen: set[str], indicators: Indicators) -> str:
    """A sentence, if a slope explains these indicators: those that reach down to it, and tones that are no lines."""
    if not (analysis.acceleration and has_ski_slope(analysis.acceleration)):
        return ""
    low = {name for name, (low_hz, _) in indicators.bands_hz.items() if low_hz < SLOPE_EDGES_HZ[-1][1]}
    low |= {name for name, level in analysis.tones.items() if level < 2 * analysis.tone_floors.get(name, 0.0)}
    return SKI_SLOPE if risen <= {"rms", "velocity", *low} else ""
