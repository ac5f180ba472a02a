"""The parts that last longer: faults that stay, machines that repeat themselves, and recordings from the field."""

from collections import defaultdict

import numpy as np
from scipy import signal

from agent.messages.detection import Hum, State
from agent.training.tune.score import closed_events, fault_score, mask_of, sample_f1
from benchmarks.scorecard.bench import Figure, spans_of
from benchmarks.scorecard.recordings import lengthened
from drivers.simulation.behaviour import BEHAVIOURS
from drivers.simulation.faults import inject
from drivers.simulation.sensor_faults import SENSOR_FAULTS
from drivers.simulation.waves import Baseline, log_uniform

DRAWS = 4


def _machines(bench, seconds):
    usable = [take for take in bench.recordings.steady if take.rate <= 12_000]
    for index in bench.rng.choice(len(usable), DRAWS, replace=False):
        take = usable[index]
        yield take, lengthened(take, seconds, bench.rng), Baseline.of(take.samples, take.rate)


def fault_scores(bench, name):
    """The F1 of a fault of 4 to 15 s, on a few machines. Hum that is subtracted counts as found."""
    for take, samples, usual in _machines(bench, 28):
        start = int(bench.rng.uniform(6, 9) * take.rate)
        end = start + int(log_uniform(bench.rng, 4, 15) * take.rate)
        SENSOR_FAULTS[name].spoil(samples[start:end], usual, bench.rng)
        events = closed_events(messages := bench.scan(samples, take.rate, "g"))
        subtracted = [each for each in messages if isinstance(each, Hum) and each.state == "closed"]
        score = sample_f1(mask_of(spans_of(events + subtracted), len(samples)), mask_of([(start, end)], len(samples)))
        if score < 0.9:
            bench.note(f"{take.name}: {name} {start}..{end} scored {score:.2f}", events)
        yield score


def behaviour_losses(bench, name):
    """The share that is cut of the second half of 80 s, in samples or in energy, on a few machines."""
    for take, samples, usual in _machines(bench, 80):
        BEHAVIOURS[name](samples[int(bench.rng.uniform(0, 12) * take.rate) :], usual, bench.rng)
        events, half = bench.events(samples, take.rate, "g"), len(samples) // 2
        cut, energy = mask_of(spans_of(events), len(samples))[half:], (samples[half:] - usual.mean) ** 2
        if cut.any():
            bench.note(f"{take.name}: {name} lost {cut.mean():.1%}", [e for e in events if e.end_sample > half])
        yield max(cut.mean(), energy[cut].sum() / energy.sum())


def sensor_faults(bench):
    """Each of the simulator's lasting faults. The classifier was trained on these kinds, but on no recording."""
    scores = defaultdict(list)
    for name, fault in SENSOR_FAULTS.items():
        scores[fault.cause] += fault_scores(bench, name)
    means = [np.mean(each) for each in scores.values()]
    yield Figure(
        f"Lasting faults of {len(SENSOR_FAULTS)} kinds: mean F1", np.concatenate([*scores.values()]).mean(), 0.95
    )
    yield Figure("Lasting faults: F1 of the worst cause", min(means))


def behaviours(bench):
    """Each of the simulator's machine behaviours, once the detector has had 40 s to learn it."""
    losses = [loss for name in BEHAVIOURS for loss in behaviour_losses(bench, name)]
    yield Figure(f"Machine behaviour of {len(BEHAVIOURS)} kinds: mean share cut", np.mean(losses), at_most=0.01)


def slow(bench):
    """Short faults of 40 to 160 samples on slow sensors, of which every second one has no filter against aliasing."""
    for rate in (100, 200, 400, 800):
        scores = []
        for number, (take, samples, usual) in enumerate([*_machines(bench, 30), *_machines(bench, 30)]):
            swing, step = samples - usual.mean, take.rate // rate
            slowed = usual.mean + (swing[::step] if number % 2 else signal.resample_poly(swing, 1, step))
            for fault in ("dropout", "offset", "drift", "interference", "clipping"):
                spoilt, start = slowed.copy(), int(bench.rng.uniform(18, 24) * rate)
                truth = inject(fault, spoilt, rate, start, bench.rng, seconds=log_uniform(bench.rng, 40, 160) / rate)
                scores.append(fault_score(truth, bench.cut(spoilt, rate), rate))
        yield Figure(f"Short faults at {rate} Hz: F1", np.mean(scores), at_least=0.75)


def cheap(bench):
    """Three-axis sensors that are polled unevenly, on a small motor and on drones. Each axis is judged alone."""
    shares = []
    for take in bench.recordings.cheap:
        for axis in take.samples.T:
            false = [e for e in bench.events(axis, take.rate, "g") if e.kind not in take.label.get("excused", ())]
            shares.append(mask_of(spans_of(false), len(axis)).mean())
            if false:
                bench.note(f"{take.name} is good", false)
    if shares:
        yield Figure("Cheap sensors: mean share wrongly cut", np.mean(shares), at_most=0.003)


def field(bench):
    """Ordinary machines at work. Labels excuse the kinds that one channel cannot tell from motion or the road."""
    shares, count, stops, takes = [], 0, [], bench.recordings.field
    for take in takes:
        messages, true = bench.scan(take.samples, take.rate, "g"), mask_of(take.bad, len(take.samples))
        false = [
            event
            for event in closed_events(messages)
            if event.kind not in take.label.get("excused", ()) and not true[event.start_sample : event.end_sample].any()
        ]
        shares.append(mask_of(spans_of(false), len(take.samples)).mean())
        count += len(false)
        if take.label.get("stops"):
            stops.append([each.status for each in messages if isinstance(each, State)][-1] == "stopped")
        if false:
            bench.note(f"{take.name} is good", false)
    if takes:
        hours = sum(len(take.samples) / take.rate for take in takes) / 3600
        yield Figure("Field recordings: mean share wrongly cut", np.mean(shares), at_most=0.002)
        yield Figure("Field recordings: false events per channel-hour", count / hours, at_most=25)
        yield Figure("Field recordings: stops that end as `stopped`", np.mean(stops), at_least=1)


def saturated(bench):
    """Real sensors that were driven past their range."""
    shares, named = [], []
    for take in bench.recordings.saturated:
        events, railed = bench.events(take.samples, take.rate), np.abs(take.samples) > take.label["rail"]
        shares.append(mask_of(spans_of(events), len(railed))[railed].mean())
        named.append(any(e.kind == "clipping" and railed[e.start_sample : e.end_sample].any() for e in events))
    if shares:
        yield Figure("Saturated sensors: mean share of the saturated samples cut", np.mean(shares), at_least=0.9)
        yield Figure("Saturated sensors that are named `clipping`", np.mean(named), at_least=0.8)
