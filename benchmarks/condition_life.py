"""The degradation tables of benchmarks.condition: bearings run to failure, and healthy machines over months."""

from dataclasses import dataclass
from unittest.mock import Mock, patch

import numpy as np

from agent.channel import Channel
from agent.condition.analysis import Analysis
from agent.condition.monitor import ConditionMonitor
from agent.condition.wear.indicators import BASIC, LEAST_RISE, Indicators
from agent.condition.wear.operating_state import OperatingState
from agent.condition.wear.watch import Observation, WearWatch
from agent.config.condition import MachineSettings, SummarySettings
from agent.config.root import Config
from agent.detection.judged import Judged
from agent.messages.condition import CleanLevels, Levels, Summary
from benchmarks.harness import percent, print_table

REFERENCE_SHARES = (0.15, 0.2, 0.3)
PAPER_S = {"phm-1-1": "12,910", "phm-2-7": "2,190"}
RISES = (1.1, 1.2, 4 / 3, 1.5, 2.0)
BANDS_HZ = SummarySettings().bands_hz
# The further indicators of a healthy pump. They scatter more from one summary to the next than the RMS does.
FURTHER = {"velocity": 1.2, "1x": 1.0, "2x": 0.4, "3x": 0.2, "harmonics": 0.3, "2x_mains": 0.2, "vane_pass": 0.3}
SCATTER, FURTHER_SCATTER = 0.02, 0.1


def plain_alarm(values, reference):
    """The paper's rule: the index of the fifth value in a row outside the reference's mean ± 3σ."""
    outside = np.abs(values[reference:] - np.nanmean(values[:reference])) > 3 * np.nanstd(values[:reference])
    fifths = np.flatnonzero(np.convolve(outside, np.ones(5))[: len(outside)] == 5)
    return reference + int(fifths[0]) if len(fifths) else None


@dataclass
class Life:
    """One bearing's snapshots, summarised once so that many rules can be tried on them."""

    calls: list  # of WearWatch's methods
    kurtosis: np.ndarray
    length: int
    window: tuple
    period_s: float

    @classmethod
    def read(cls, path, *, clean):
        data = np.load(path)
        snapshots, rate = (data["milli_g"] / 1000).astype(np.float32), float(data["rate"])
        length = snapshots.shape[1]
        spy = Mock(**{"add.side_effect": lambda seen: (seen.analysis, []), "add_lower_bound.return_value": []})
        with patch.multiple(WearWatch, add=spy.add, add_lower_bound=spy.add_lower_bound):
            if clean:
                channel = Channel("bearing", rate, "g", Config())
                messages = [message for samples in snapshots for message in channel.push_snapshot(samples)]
            else:
                monitor, keep = ConditionMonitor(Config(), "bearing", rate, "g"), np.ones(length, bool)
                messages = [
                    monitor.push_snapshot([Judged(i * length, x, keep)])[0].summary for i, x in enumerate(snapshots)
                ]
        kurtosis = np.array([message.clean.kurtosis for message in messages if message.type == "summary"], float)
        return cls(spy.method_calls, kurtosis, length, tuple(data["onset"]), float(data["period_s"]))

    def alarm(self, share):
        return next((alarm.raised_sample // self.length for alarm in self.alarms(share)), None)

    def alarms(self, share):
        watch = WearWatch(int(share * len(self.kurtosis)), Indicators(MachineSettings(), BANDS_HZ, "g"))
        for name, args, _ in self.calls:
            yield from watch.add(*args)[1] if name == "add" else watch.add_lower_bound(*args)

    def plain_alarm(self, share):
        return plain_alarm(self.kurtosis, int(share * len(self.kurtosis)))

    def timely(self, alarm):
        return alarm is not None and self.window[0] <= alarm <= self.window[1]

    def seconds(self, snapshot):
        return "none" if snapshot is None else f"{snapshot * self.period_s:,.0f}"


def run_to_failure(folder):
    paths = sorted(folder.glob("*.npz"))
    raw, clean = ([Life.read(path, clean=clean) for path in paths] for clean in (False, True))
    rules = {
        "Plain rule, raw": (Life.plain_alarm, raw),
        "Plain rule, cleaned": (Life.plain_alarm, clean),
        "vibgate's rule, raw": (Life.alarm, raw),
        "vibgate": (Life.alarm, clean),
    }
    alarms = [[[rule(life, share) for share in REFERENCE_SHARES] for life in lives] for rule, lives in rules.values()]
    rows = [
        [path.stem, " to ".join(map(life.seconds, life.window)), PAPER_S.get(path.stem, "")]
        + [life.seconds(by_rule[i][REFERENCE_SHARES.index(0.2)]) for by_rule in alarms]
        for i, (path, life) in enumerate(zip(paths, clean, strict=True))
    ]
    timely, spreads = zip(*(_grade(clean, by_rule) for by_rule in alarms), strict=True)
    rows += [["Timely", "", "", *timely], ["Worst spread", "", "", *spreads]]
    print_table(["First alarm, s", "Onset window", "The paper", *rules], rows)
    _sweep(clean)


def _grade(lives, alarms):
    timely = [life.timely(alarm) for life, found in zip(lives, alarms, strict=True) for alarm in found]
    spreads = [
        np.ptp([len(life.kurtosis) if alarm is None else alarm for alarm in found]) / len(life.kurtosis)
        for life, found in zip(lives, alarms, strict=True)
    ]
    return f"{sum(timely)} of {len(timely)}", percent(max(spreads))


def _sweep(lives):
    """How much the result owes to the least rise of the RMS, and whether a choice of it holds for an unseen bearing."""
    alarms = []
    for rise in RISES:
        with patch.dict(LEAST_RISE, rms=rise):
            alarms.append([[life.alarm(share) for share in REFERENCE_SHARES] for life in lives])
    timely, spreads = zip(*(_grade(lives, by_rise) for by_rise in alarms), strict=True)
    header = ["Least rise of the RMS", *(f"{rise:.2f}" for rise in RISES)]
    print_table(header, [["Timely", *timely], ["Worst spread", *spreads]])
    hits = np.array([[sum(map(life.timely, by_rise[i])) for i, life in enumerate(lives)] for by_rise in alarms])
    held_out = 0
    for i in range(len(lives)):
        on_others = hits.sum(axis=1) - hits[:, i]
        best = np.flatnonzero(on_others == on_others.max())
        held_out += hits[best[len(best) // 2], i]
    print(f"Each bearing with the middle of the best rises for the others: {held_out} of {3 * len(lives)} timely.\n")


def _healthy_points(indicators, levels, cycle, rng, further_rng):
    """`levels` has the RMS, the envelope and the octaves. The further indicators follow the same `cycle`."""
    usual = np.array([FURTHER.get(name, 1 / 3) for name in indicators.names[BASIC:]])
    further = cycle[:, None] * usual * further_rng.lognormal(0, FURTHER_SCATTER, (len(cycle), len(usual)))
    for row, others in zip(levels, further.tolist(), strict=True):
        values = [row[0], 3 * rng.normal(1, SCATTER), row[2] / 2, *others]
        yield indicators.point(dict(zip(indicators.names, values, strict=True)), row[3:] / 3)


def wander(machines=20, days=90):
    """Every level follows a daily and a weekly cycle, with scatter of its own. The reference is the first hour."""
    indicators = Indicators(MachineSettings(rpm=1480, orders={"vane_pass": 7}), BANDS_HZ, "g")
    summary = Summary(start_sample=0, end_sample=1, rate_hz=1, unit="g", quality=1, clean=CleanLevels(), raw=Levels())
    analysis, state = Analysis(summary), OperatingState()
    day = np.concatenate([np.arange(360) / 8640, np.arange(1 / 24, days, 1 / 96)])
    rng, further_rng, amounts, false = (
        np.random.default_rng(0),
        np.random.default_rng(1),
        (0.05, 0.1, 0.15, 0.2, 0.3),
        [],
    )
    for amount in amounts:
        plain = ours = further = 0
        for _ in range(machines):
            cycles = np.sin(2 * np.pi * (day + rng.random())) + np.sin(2 * np.pi * (day / 7 + rng.random()))
            cycle = 1 + amount / 2 * cycles
            levels = cycle[:, None] * rng.normal(1, SCATTER, (len(day), 10))
            points, watch = (
                _healthy_points(indicators, levels, cycle, rng, further_rng),
                WearWatch(360, indicators),
            )
            plain += plain_alarm(levels[:, 0], 360) is not None
            alarms = (alarm for point in points for alarm in watch.add(Observation(analysis, point, state))[1])
            if first := next(alarms, None):
                ours += 1
                further += indicators.names.index(first.indicator) >= BASIC
        false.append((plain, ours, further))
    plain, ours, further = zip(*false, strict=True)
    header = [
        f"Of {machines} healthy machines, alarmed in {days} days",
        *(f"±{percent(amount, 0)}" for amount in amounts),
    ]
    print_table(
        header,
        [["Plain rule on the RMS", *plain], ["vibgate", *ours], ["Of these, by velocity, a tone or a band", *further]],
    )
