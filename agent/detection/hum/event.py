"""What the technician is told of hum, and what is remembered of it."""

from dataclasses import dataclass, field

import numpy as np

from agent.detection.hum.drive import LOWEST_HZ
from agent.detection.hum.evens import GROWN
from agent.detection.hum.spectrum import nominal_of
from agent.detection.judged import Learned
from agent.detection.spans import Fault, Span
from agent.messages.detection import Hum

VERSION = 1
SAME_HZ = 0.05  # the share by which the frequency of one hum may differ, as when the clock is corrected

MAINS = "{} Hz mains hum", "Check the shield, and look for a ground loop."
DRIVE = "A drive's switching noise at {:.0f} Hz", "Check the shield, and keep the cable away from the motor's."
SUBTRACTED = "{} is subtracted, and the data is kept. {}"
UNFIT = "{} lies on the signal. It is too short, or changes too fast, to be subtracted. {}"
SECOND_KEPT = " The line at twice that frequency stays in, as it may be the motor's own."
IN_DOUBT = "A line at {} Hz is kept, as it may be the shaft's. It may also be mains hum."


@dataclass
class HumEvent:
    """Hum that has been found. It outlasts a gap, a snapshot and a restart, after each of which it is fitted anew."""

    hz: float
    rms: float
    shares: dict[int, float] = field(default_factory=dict)  # of the even harmonics that belong to it
    keeps_second: bool = False
    start: int | None = None  # None while it is not announced
    end: int = 0
    _cut_to: int = 0
    _is_cutting: bool = False

    @property
    def is_mains(self) -> bool:
        return self.hz < LOWEST_HZ

    @property
    def reason(self) -> str:
        return self._words(SUBTRACTED) + SECOND_KEPT * self.keeps_second

    def is_at(self, hz: float) -> bool:
        return abs(self.hz / hz - 1) < SAME_HZ

    def is_as_large_as(self, rms: float) -> bool:
        return self.rms / GROWN < rms < self.rms * GROWN

    def open(self, start: int) -> Hum:
        self.start = start
        return self._message(start, is_open=True)

    def close(self) -> list[Hum]:
        start, self.start = self.start, None
        return [] if start is None else [self._message(start, is_open=False)]

    def cuts(self, spans: list[Span], since: int, until: int) -> list[Fault]:
        """The spans as faults, as far as they lie between two positions. One that reaches the second goes on."""
        faults, reason, since = list[Fault](), self._words(UNFIT), max(since, self._cut_to)
        for start, end in sorted((max(start, since), min(end, until)) for start, end in spans):
            if faults and start <= faults[-1].end:
                faults[-1].end = max(faults[-1].end, end)
            elif end > start:
                faults.append(Fault("interference", start, end, reason))
        if self._is_cutting and not (faults and faults[0].start == self._cut_to):
            faults = self.stop_cutting() + faults
        self._cut_to, self._is_cutting = max(until, since), bool(faults) and faults[-1].end >= until
        if faults:
            faults[-1].ongoing = self._is_cutting
        return faults

    def stop_cutting(self) -> list[Fault]:
        """An empty fault, which ends the one that went on."""
        was_cutting, self._is_cutting = self._is_cutting, False
        return [Fault("interference", self._cut_to, self._cut_to, self._words(UNFIT))] if was_cutting else []

    def learned(self) -> Learned:
        return {"hum": np.array([VERSION, self.hz, self.rms]), "hum_shares": np.array(list(self.shares.items()))}

    @classmethod
    def restored(cls, learned: Learned) -> "HumEvent | None":
        """Another version is dropped, as the hum is soon found again."""
        if "hum" not in learned or learned["hum"][0] != VERSION:
            return None
        _, hz, rms = learned["hum"].tolist()
        return cls(hz, rms, {int(order): share for order, share in learned["hum_shares"].tolist()})

    def _words(self, template: str) -> str:
        what, advice = MAINS if self.is_mains else DRIVE
        return template.format(what.format(nominal_of(self.hz) if self.is_mains else self.hz), advice)

    def _message(self, start: int, is_open: bool) -> Hum:
        return Hum(
            state="open" if is_open else "closed",
            start_sample=int(start),
            end_sample=int(max(self.end, start)),
            hz=round(self.hz, 2),
            rms=float(f"{self.rms:.4g}"),
            reason=self.reason,
        )
