"""What holds for any input."""

import msgspec
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from agent.channel import Channel
from agent.config.condition import MachineSettings
from agent.config.detection import DetectionSettings
from agent.config.root import Config
from agent.detection.detector import Detector
from agent.detection.judged import Judged
from agent.machine.playback import Playback
from agent.messages.detection import Anomaly
from drivers.simulation.faults import FAULTS
from tests.rigs.detection import RATE, Outcome, detect, floor, machine_of, pump, running, spoilt

quick = settings(max_examples=25, phases=[Phase.generate], derandomize=True, deadline=None, database=None)
faults, seeds = st.sampled_from(sorted(FAULTS)), st.integers(0, 1000)


def published(samples, cuts):
    channel = Channel("pump", 3200, "g", Config())
    messages = [message for block in np.split(samples, cuts) for message in channel.push(block)]
    return msgspec.json.encode(messages + channel.finish())


@quick
@given(faults, seeds, st.lists(st.integers(0, 12 * 3200), max_size=200))
def test_the_cutting_into_blocks_does_not_matter(fault, seed, cuts):
    samples = spoilt(fault, rate=3200, seed=seed)[0].astype(np.float32)
    assert published(samples, sorted(cuts)) == published(samples, [])


@quick
@given(faults, seeds, st.floats(-12, 12), st.sampled_from([-1, 1]), st.floats(-20, 20))
def test_unit_gain_and_offset_do_not_matter(fault, seed, decades, sign, offset):
    samples, _ = spoilt(fault, rate=3200, seed=seed)
    plain, scaled = detect(samples, 3200), detect((samples + offset) * sign * 10**decades, 3200)
    assert scaled.kinds == plain.kinds
    assert np.count_nonzero(scaled.cut != plain.cut) <= 2


def stretch(kind, count, rate, rng):
    steps = np.arange(count)
    return {
        "machine": lambda: running(count / rate, rate, int(rng.integers(99))) * 10 ** rng.uniform(-1, 1),
        "noise": lambda: rng.normal(0, 10 ** rng.uniform(-6, 1), count),
        "lost": lambda: np.full(count, rng.choice([np.nan, np.inf, -np.inf, 3e38])),
        "holes": lambda: np.where(rng.random(count) < rng.random() ** 3, np.nan, rng.normal(size=count)),
        "constant": lambda: np.full(count, rng.choice([0, 1e-40, 7.5])),
        "two values": lambda: (steps // rng.integers(1, 50) % 2).astype(float),
        "ramp": lambda: steps / rate,
        "wild": lambda: rng.standard_cauchy(count) * 10 ** rng.uniform(-30, 25),
    }[kind]()


STRETCHES = st.tuples(
    st.sampled_from(["machine"] * 3 + ["noise", "lost", "holes", "constant", "two values", "ramp", "wild"]),
    st.floats(-3, 0.9),
)


@pytest.mark.filterwarnings("error")
@settings(quick, max_examples=150)
@given(st.sampled_from([50, 333.3, 1600, 8000]), st.lists(STRETCHES, min_size=1, max_size=9), st.booleans(), seeds)
def test_any_input_gets_one_verdict_a_sample_and_every_event_closes(rate, stretches, snapshots, seed):
    rng, detector, found, blocks = np.random.default_rng(seed), Detector(DetectionSettings(), rate), [], []
    for kind, decades in stretches:
        blocks.append(stretch(kind, int(10**decades * rate) + 1, rate, rng).astype(np.float32))
        found += detector.push(blocks[-1], snapshots)
    outcome = Outcome(found + detector.flush())
    pieces, samples = outcome.of(Judged), np.concatenate(blocks)
    assert [piece.start for piece in pieces] == [0, *(piece.end for piece in pieces[:-1])]
    np.testing.assert_array_equal(np.concatenate([piece.samples for piece in pieces]), samples)

    reported = np.zeros(len(samples), bool)
    for event in outcome.events:
        assert 0 <= event.start_sample < event.end_sample <= len(samples)
        assert np.isfinite(list(event.scores.values())).all()
        reported[event.start_sample : event.end_sample] = True
    assert outcome.cut[~np.isfinite(samples)].all()
    assert not (outcome.cut & ~reported).any()
    opened = {(event.kind, event.start_sample) for event in outcome.of(Anomaly)}
    assert opened == {(event.kind, event.start_sample) for event in outcome.events}


@pytest.mark.filterwarnings("error")
@settings(quick, max_examples=20)
@given(st.sampled_from([50, 333.3, 1600]), st.lists(STRETCHES, min_size=1, max_size=7), st.booleans(), seeds)
def test_witnesses_take_any_input_and_save_what_they_can_restore(rate, stretches, snapshots, seed):
    rng, detectors, judged = np.random.default_rng(seed), machine_of(2, rate), [0, 0]
    for number, (kind, decades) in enumerate([("machine", 0.9), *stretches]):
        count = int(10**decades * rate) + 1
        blocks = [stretch(each, count, rate, rng).astype(np.float32) for each in (kind, "machine")][:: (-1) ** number]
        for detector, block in zip(detectors, blocks, strict=True) if snapshots else ():
            detector.testimony.foresee(block)
        for at in [0] if snapshots else range(0, count, int(rate)):
            for which, block in enumerate(blocks):
                found = detectors[which].push(block if snapshots else block[at : at + int(rate)], snapshots)
                judged[which] += sum(len(piece.samples) for piece in Outcome(found).of(Judged))
    for which, detector in enumerate(detectors):
        judged[which] += sum(len(piece.samples) for piece in Outcome(detector.flush()).of(Judged))
    assert judged[0] == judged[1]
    machine_of(2, rate, [detector.learned() for detector in detectors])


@pytest.mark.parametrize("block", [37, 1000])
def test_what_witnesses_say_does_not_depend_on_the_blocks(block):
    columns = pump(24, 800).astype(np.float32)
    columns[6400:9000, 0] *= 3
    columns[12_000:12_700] *= 0.01
    columns[15_000:, 2] *= np.exp(-np.arange(4200) / 200) + 0.01

    def messages(length):
        playback = Playback(Config(machines=[MachineSettings(name="pump")]), dict.fromkeys("abc", "g"), 800)
        found = [each for at in range(0, len(columns), length) for each in playback.push(columns[at : at + length])]
        return [each for each in [*found, *playback.finish()] if isinstance(each, Anomaly)]

    whole = messages(len(columns))
    assert [(each.channel, each.kind) for each in whole if each.state == "closed"] == [("a", "other"), ("c", "dropout")]
    assert messages(block) == whole


@pytest.fixture
def learned():
    detector = Detector(DetectionSettings(), RATE)
    detector.push(running(20).astype(np.float32))
    return detector.learned()


def test_a_sensor_that_died_during_a_restart_is_not_learned(learned):
    outcome = detect(floor(30), learned=learned)
    assert outcome.kinds == ["dropout"] and outcome.cut.all() and outcome.statuses == ["bad"]


def test_a_restart_needs_no_warm_up_and_raises_nothing(learned):
    samples = running(10, seed=5)
    assert not detect(samples, learned=learned).events
    samples[: 2 * RATE] = floor(2)
    assert detect(samples, learned=learned).kinds == ["dropout"]


def test_a_machine_that_changed_during_a_restart_is_a_change(learned):
    outcome = detect(running(15, seed=5) * 3, learned=learned)
    assert not outcome.events and len(outcome.changes) == 1


def test_what_was_learned_with_another_window_is_left_aside(learned):
    assert detect(running(10), learned=learned, window_ms=25).statuses == ["good"]


def test_a_reset_frees_a_sensor_that_is_taken_for_dead(learned):
    detector, faint = Detector(DetectionSettings(), RATE), (running(20, seed=5) / 100).astype(np.float32)
    detector.restore(learned)
    found = detector.push(faint[: 10 * RATE])
    detector.forget()
    outcome = Outcome(found + detector.push(faint[10 * RATE :]) + detector.flush())
    assert outcome.statuses[0] == "bad" and outcome.statuses[-1] == "good" and outcome.kinds == ["dropout"]
    assert outcome.cut[: 7 * RATE].all() and not outcome.cut[10 * RATE :].any()
