"""What one channel's summaries add to its trend."""

import math

from agent.channel import Channel
from agent.condition.analysis import Analysis
from agent.condition.wear.indicators import indicator_values
from agent.detection.judged import Judged
from agent.history.trend.points import HUM, Points, trend_point


class PointMaker:
    """Makes a channel's trend points. It sums up the subtracted hum between them, as no summary gives it."""

    def __init__(self) -> None:
        self._samples, self._hum_energy = 0, 0.0

    def add(self, judged: Judged) -> None:
        self._samples += len(judged.samples)
        if judged.hum is not None:
            self._hum_energy += float(judged.hum @ judged.hum)

    def point(self, time_s: float, channel: Channel, analysis: Analysis) -> Points:
        values = indicator_values(analysis, channel.config.summary.bands_hz)
        values = {name: value for name, value in values.items() if channel.unit or name not in analysis.tones}
        if self._hum_energy > 0:
            values[HUM] = math.sqrt(self._hum_energy / self._samples)
        self._samples, self._hum_energy = 0, 0.0
        return trend_point(time_s, analysis, channel.state.stage, values, stopped=channel.state.status == "stopped")
