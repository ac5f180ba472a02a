"""What a recording's summaries say as a whole, and which of them a report shows."""

from collections import Counter
from typing import NamedTuple

from msgspec.structs import replace

from agent.channel import Channel
from agent.condition.analysis import Analysis
from agent.history.spectra import HealthySpectra, MachineSpectra, healthy_of, machine_spectra, shows_the_machine
from agent.messages.condition import Defect, Zone

MOST_SPECTRA, MOST_OF_ALARMS = 40, 8
RUNNING_DOWN = 0.5  # of the RMS before: the machine may be stopping, though the detector has not said so


class Moment(NamedTuple):
    time_s: float
    analysis: Analysis

    @property
    def sample(self) -> int:
        return self.analysis.summary.end_sample - 1

    @property
    def kept(self) -> float:
        summary = self.analysis.summary
        return summary.quality * (summary.end_sample - summary.start_sample)

    @property
    def rms(self) -> float:
        return self.analysis.summary.clean.rms or 0.0


class Findings:
    def __init__(self) -> None:
        self.zones: Counter[Zone] = Counter()  # of the summaries of the running machine
        self.defects: Counter[Defect | None] = Counter()
        self.steady_defect: Defect | None = None
        self._last: Moment | None = None
        self._of_alarm: tuple[int, Moment] | None = None  # the last raising of the highest stage; 0 is a limit's
        self._best: dict[object, Moment] = {}  # for each zone and each defect, and under None for all
        self._healthy, self._healthy_spectra = HealthySpectra(), list[MachineSpectra]()
        self._over_time: list[tuple[int, MachineSpectra]] = []  # with their last sample, as are those of alarms
        self._of_alarms: list[tuple[int, MachineSpectra]] = []
        self._shown_count, self._stride = 0, 1

    @property
    def zone(self) -> Zone | None:
        """The worst."""
        return max(self.zones, default=None)

    @property
    def defect(self) -> Defect | None:
        """The last that was steady enough to alarm on, else the one that most summaries name."""
        return self.steady_defect or next((defect for defect, _ in self.defects.most_common() if defect), None)

    def add_summary(self, time_s: float, analysis: Analysis, channel: Channel) -> None:
        clean, moment = analysis.summary.clean, Moment(time_s, analysis)
        defect = clean.envelope.defect if clean.envelope else None
        self.defects[defect] += 1
        self._last = moment if analysis.acceleration else self._last
        if healthy := self._healthy.add(time_s, analysis, channel):
            self._healthy_spectra = list(healthy_of([*self._healthy_spectra, healthy]).values())
        if not shows_the_machine(analysis, channel.state):
            return
        self.zones.update([clean.zone] if clean.zone else [])
        for key in {None, clean.zone, defect}:
            # A later summary takes the place of an earlier one, unless it is a short rest or much quieter.
            best = self._best.get(key)
            if not best or (moment.kept > best.kept / 2 and moment.rms > RUNNING_DOWN * best.rms):
                self._best[key] = moment
        self._add_over_time(moment)

    def add_alarm(self, stage: int) -> None:
        """It follows the summary that raised it."""
        if not self._last:
            return
        if not self._of_alarm or stage >= self._of_alarm[0]:
            self._of_alarm = stage, self._last
        if not self._of_alarms or self._of_alarms[-1][0] != self._last.sample:
            spectra = replace(machine_spectra(*self._last), role="alarm")
            self._of_alarms = [*self._of_alarms[: MOST_OF_ALARMS - 1], (self._last.sample, spectra)]

    def shown(self) -> tuple[Moment, str] | None:
        """The summary that says most, and why it does."""
        rough = self.zone if self.zone in ("C", "D") else None
        choices = [
            (self._of_alarm and self._of_alarm[1], "the alarm"),
            (self.steady_defect and self._best.get(self.steady_defect), "the defect"),
            (rough and self._best.get(rough), f"zone {rough}"),
            (self.defect and self._best.get(self.defect), "the defect"),
            (self._best.get(None) or self._last, ""),
        ]
        return next(((moment, why) for moment, why in choices if isinstance(moment, Moment)), None)

    def past_spectra(self) -> tuple[list[int], list[MachineSpectra]]:
        """The samples at which they were taken, and those over time, of the alarms and of health."""
        taken = dict(self._over_time + self._of_alarms)
        return list(taken), [*taken.values(), *self._healthy_spectra]

    def _add_over_time(self, moment: Moment) -> None:
        """Evenly spread, however many come."""
        if self._shown_count % self._stride == 0:
            self._over_time.append((moment.sample, machine_spectra(*moment)))
            if len(self._over_time) > MOST_SPECTRA:
                self._over_time, self._stride = self._over_time[::2], 2 * self._stride
        self._shown_count += 1
