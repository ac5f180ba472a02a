"""All that evidence may read."""

from dataclasses import dataclass

import numpy as np

from agent.config.detection import DetectionSettings
from agent.detection.accords import Accord, levels_of
from agent.detection.buffer import SignalBuffer
from agent.detection.context import ChannelContext
from agent.detection.habits.history import MachineHistory
from agent.detection.segments.segment import Segment
from agent.detection.spans import Span
from agent.detection.witnesses import Testimony

STRETCH_S, STRETCH_SAMPLES = 2.0, 256


@dataclass(frozen=True)
class Known:
    buffer: SignalBuffer
    settings: DetectionSettings
    context: ChannelContext
    history: MachineHistory
    testimony: Testimony

    @property
    def stretch(self) -> int:
        """The samples by which a lasting fault is judged."""
        return max(round(STRETCH_S * self.buffer.rate_hz), STRETCH_SAMPLES)

    def frames_from(self, start: int, earliest: int) -> Segment:
        """The usable frames from a sample position up to the latest. Nothing before `earliest` can be cut."""
        buffer = self.buffer
        numbers = buffer.usable_frames(max(buffer.frame_at(start), buffer.origin_frame), buffer.frames.end)
        return Segment(buffer, numbers, earliest, has_entry=False, has_exit=False)

    def others(self, span: Span, final: bool) -> dict[str, float]:
        """The neighbours' levels at the end of a span.

        The last quarter of a second is left out, as a neighbour that takes its turn later has not got it yet.
        """
        end = span[1] if final else min(span[1], self.buffer.end - int(self.buffer.rate_hz / 4))
        return levels_of(self.context.witnesses(), self.testimony, (span[0], end), self.stretch)

    def accord(self, numbers: np.ndarray, others: dict[str, float]) -> Accord:
        """Of the last seconds of some frames."""
        buffer = self.buffer
        numbers = numbers[-self.stretch // buffer.length :]
        start, end = buffer.sample_at(numbers[0]), buffer.sample_at(numbers[-1] + 1)
        return Accord.of(buffer.rows(numbers), buffer.kept(max(start, end - self.stretch * 3 // 8), end), others)

    def hearing(self) -> frozenset[str]:
        return frozenset(each.name for each in self.context.witnesses() if each.testimony.hears_machine)
