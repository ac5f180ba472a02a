"""The scorecard's parts. Each yields figures, and notes the cases that went wrong."""

import math

import numpy as np
from msgspec.structs import replace
from scipy import signal, stats

from agent.channel import Channel
from agent.messages.condition import Degradation, Summary
from agent.training.tune.score import closed_events, fault_score, mask_of, sample_f1
from benchmarks.scorecard.bench import Figure, spans_of
from benchmarks.scorecard.plant import behaviours, cheap, field, saturated, sensor_faults, slow
from benchmarks.scorecard.recordings import lookalike
from drivers.simulation.faults import FAULTS, IMPULSES, inject

MISSED = "Faults missed: under half of it cut"
FALSE_PER_HOUR = "False events per channel-hour"
FALSE_ON_STEADY = "Steady recordings with a false event"
CUT_FROM_CHANGING = "Changing machines: mean share cut"


def paper(bench):
    """The ASW paper's simulation, 20 times: a second of a damaged bearing at 0 dB, with two stretches missing."""
    rate, turn = 20_000, 2 * np.pi * 3000 * np.arange(200) / 20_000
    bearing = np.tile(3 * np.exp(-0.1 * turn) * np.sin(math.sqrt(1 - 0.1**2) * turn), 100)
    missing = mask_of([(6440, 7440), (13_780, 15_780)], rate)
    draws = np.where(missing, 0, bearing) + bench.rng.normal(0, bearing.std(), (20, rate))
    scores = [sample_f1(bench.cut(draw, rate), missing) for draw in draws]
    yield Figure("The ASW paper's simulation (its own result is 0.938): F1", np.mean(scores), at_least=0.92)


def injected(bench):
    """Each kind of fault, once in each steady recording."""
    cases = {fault: [_try_fault(bench, fault, take) for take in bench.recordings.steady] for fault in FAULTS}
    for fault, results in cases.items():
        score = np.mean(results, axis=0)[0]
        if fault in IMPULSES:
            yield Figure(f"{fault.capitalize()}: share cut, with under 25 ms of good data", score, at_least=0.95)
        else:
            yield Figure(f"{fault.capitalize()}: F1", score, at_least=0.9 if fault == "drift" else 0.96)
    _, missed, named, errors = np.concatenate(list(cases.values())).T
    yield Figure(MISSED, missed.mean())
    yield Figure("Faults named correctly", named.mean(), at_least=0.93)
    yield Figure("Error of the cleaned RMS and kurtosis, 95th percentile", np.quantile(errors, 0.95), at_most=0.01)


def natural(bench):
    """Bad data that was in the recordings already. Its spans are model-labelled."""
    for take in bench.recordings.natural:
        score = sample_f1(bench.cut(take.samples, take.rate), mask_of(take.bad, len(take.samples)))
        yield Figure(f"Natural bad data in {take.name}: F1", score, at_least=0.95)


def good(bench):
    """Good data stays, on steady machines and on those that start, stop and change."""
    alarmed, shares = [], []
    for take in bench.recordings.steady:
        alarmed.append(bool(events := bench.events(take.samples, take.rate)))
        if events:
            bench.note(f"{take.name} is good", events)
    for take in bench.recordings.changing:
        events = bench.events(take.samples, take.rate)
        shares.append(mask_of(spans_of(events), len(take.samples)).mean())
        if shares[-1] > 0.03:
            bench.note(f"{take.name} lost {shares[-1]:.0%}", events)
    yield Figure(FALSE_ON_STEADY, np.mean(alarmed), at_most=0.035)
    yield Figure(CUT_FROM_CHANGING, np.mean(shares), at_most=0.015)


def lasting(bench):
    """A bearing fault that begins is kept, and a sensor that dies stays flagged."""
    lost, flagged = [], []
    for take in [take for take in bench.recordings.steady if len(take.samples) >= 10 * take.rate][::2]:
        samples, rate = take.samples, take.rate
        lost.append(bench.cut(samples + _new_defect(take, bench.rng), rate)[-3 * rate :].mean())
        hiss = bench.rng.normal(samples.mean(), 0.03 * samples.std(), 120 * rate)
        flagged.append(bench.cut(np.concatenate([samples, hiss]), rate)[len(samples) :].mean())
        if lost[-1] > 0.01 or flagged[-1] < 0.99:
            bench.notes.append(f"{take.name}: cut {lost[-1]:.1%} of a new defect, {flagged[-1]:.1%} of a dead sensor")
    yield Figure("New bearing fault: mean share cut of its last 3 s", np.mean(lost), at_most=0.01)
    yield Figure("Dead sensor: least share flagged of 120 s", min(flagged), at_least=0.99)


def hours(bench):
    """A quarter of an hour of fresh noise with the spectrum of each of eight steady machines."""
    slow, count = [take for take in bench.recordings.steady if take.rate <= 12_000], 0
    for index in bench.rng.choice(len(slow), 8, replace=False):
        take = lookalike(slow[index], 900, bench.rng)
        if events := bench.events(take.samples, take.rate):
            bench.note(f"noise like {take.name} is good", events)
        count += len(events)
    yield Figure(FALSE_PER_HOUR, count / 2, at_most=0.5)


def life(bench):
    """The first degradation alarm of bearings run to failure, with 15, 20 and 30 % of life as the reference."""
    timely, spreads = [], []
    for bearing in bench.recordings.lives:
        alarms = [_first_alarm(bench.config, bearing, share) for share in (0.15, 0.2, 0.3)]
        first, last = bearing.timely
        timely += [first <= alarm <= last for alarm in alarms]
        spreads.append(np.ptp(alarms) / len(bearing.snapshots))
        if not all(timely[-3:]) or spreads[-1] > 0.03:
            bench.notes.append(f"{bearing.name}: alarms at snapshots {alarms}, timely from {first} to {last}")
    yield Figure("First degradation alarms that are timely", np.mean(timely), at_least=0.9)
    yield Figure("Their worst spread over references, as a share of life", max(spreads), at_most=0.03)


SEEDED = (paper, injected, slow, sensor_faults, behaviours, lasting, hours)
PARTS = {part.__name__: part for part in (*SEEDED, natural, saturated, good, field, cheap, life)}
UNSEEDED = set(PARTS) - {part.__name__ for part in SEEDED}


def _try_fault(bench, fault, take):
    """Its score, whether it was missed, and named correctly, and the worse error of the cleaned RMS and kurtosis."""
    samples, length = take.samples.copy(), len(take.samples)
    start = int(bench.rng.uniform(0.35, 0.8) * length)
    truth = inject(fault, samples, take.rate, start, bench.rng, longest_s=length / take.rate / 6)
    messages = bench.scan(samples, take.rate)
    events = closed_events(messages)
    cut = mask_of(spans_of(events), length)
    score, missed = fault_score(truth, cut, take.rate), cut[truth.start : truth.end].mean() < 0.5
    overlaps = [(min(e.end_sample, truth.end) - max(e.start_sample, truth.start), e.kind) for e in events]
    overlap, kind = max(overlaps, default=(0, None))
    named = overlap > 0 and kind in truth.kinds
    if score < 0.9 or not named:
        bench.note(f"{take.name}: {fault} {truth.start}..{truth.end} scored {score:.2f}", events)
    clean = next(message.clean for message in messages if isinstance(message, Summary))
    if clean.rms is None or clean.kurtosis is None:
        return score, missed, named, 1.0
    rest = np.delete(samples, slice(truth.start, truth.end))
    ratios = np.array([clean.rms / rest.std(), clean.kurtosis / stats.kurtosis(rest, fisher=False)])
    return score, missed, named, np.abs(ratios - 1).max()


def _new_defect(take, rng):
    """From 40 % of the way on: 20 to 160 ringing impacts a second, 2 to 4 times as high as the machine's peak."""
    length, period = len(take.samples), take.rate / rng.uniform(20, 160)
    due = np.arange(0.4 * length, length - period, period)
    force = np.zeros(length)
    force[rng.normal(due, period / 100).astype(int)] = rng.uniform(0.7, 1, len(due))
    ring = np.exp(complex(-1000 / take.rate, 2 * np.pi * rng.uniform(0.1, 0.3)) * np.arange(take.rate // 100)).real
    return rng.uniform(2, 4) * np.abs(take.samples - take.samples.mean()).max() * signal.lfilter(ring, 1, force)


def _first_alarm(config, bearing, reference_share):
    count, length = bearing.snapshots.shape
    degradation = replace(config.degradation, reference_points=int(reference_share * count))
    channel = Channel("scored", bearing.rate, None, replace(config, degradation=degradation))
    messages = (message for snapshot in bearing.snapshots for message in channel.push_snapshot(snapshot))
    return next((message.raised_sample // length for message in messages if isinstance(message, Degradation)), count)
