"""The sensors of one machine show up a faulty one among them, and never a fault of the machine."""

import numpy as np
import pytest

from agent.detection.judged import Judged
from drivers.simulation.waves import band_noise
from tests.rigs.detection import Outcome, detect, detect_machine, f1, floor, impacts, machine_of, pump

RATE, AT_S = 1600, 10
AT = AT_S * RATE


def fading(samples, time_s, rate=RATE, seed=2):
    elapsed = np.maximum(np.arange(len(samples)) / rate - AT_S, 0)
    return samples * np.exp(-elapsed / time_s) + floor(len(samples) / rate, 0.02 * samples.std(), rate, seed)


def are_silent(outcomes):
    return not any(outcome.events for outcome in outcomes)


@pytest.mark.parametrize(("time_s", "sensors", "rate"), [(0.1, 2, 1600), (0.6, 3, 400), (4, 3, 1600)])
def test_a_sensor_that_fades_while_its_neighbours_run_is_a_dropout(time_s, sensors, rate):
    columns = pump(30, rate, sensors)
    columns[:, 0] = fading(columns[:, 0], time_s, rate)
    first, *others = detect_machine(columns, rate)
    assert first.kinds == ["dropout"] and "runs as before at b" in first.events[0].reason and are_silent(others)
    assert first.cut[round((AT_S + time_s) * rate) :].all() and "stopped" not in first.statuses
    assert not detect(columns[:, 0], rate).events


def test_a_fade_too_slow_for_any_step_is_found():
    columns = pump(240, 400, 2)
    columns[:, 0] = fading(columns[:, 0], 70, 400)
    assert detect_machine(columns, 400)[0].cut[170 * 400 :].all()


@pytest.mark.parametrize(("gain", "seconds"), [(2, 10), (0.5, 10), (16, 10), (0.05, 10), (3, 1)])
def test_a_jump_in_gain_is_cut_until_the_sensor_is_back(gain, seconds):
    columns, end = pump(28, RATE, 2), AT + seconds * RATE
    columns[AT:end, 0] *= gain
    first, second = detect_machine(columns, RATE)
    assert len(first.events) == 1 and f1(first.cut, AT, end) > 0.98 and not first.changes and not second.events


@pytest.mark.parametrize("gain", [3, 0.3])
@pytest.mark.parametrize("meanwhile", ["a bearing fails", "the load rises", "the machine stops"])
def test_a_wrong_gain_is_not_forgotten_whatever_the_machine_does(meanwhile, gain):
    columns = pump(34, RATE)
    if meanwhile == "a bearing fails":
        columns[16 * RATE :] += impacts(18 * RATE, 89, 1.5, RATE)[:, None] * [1, 0.3, 0.3]
    elif meanwhile == "the load rises":
        columns[16 * RATE :] *= 3
    else:
        columns *= np.interp(np.arange(len(columns)) / RATE, [15, 18, 22, 23], [1, 0.02, 0.02, 1])[:, None]
    columns[AT : 28 * RATE, 0] *= gain
    assert f1(detect_machine(columns, RATE)[0].cut, AT, 28 * RATE) > 0.99


@pytest.mark.parametrize("time_s", [1e-6, 0.02, 2])
@pytest.mark.parametrize("stopping", [3, 2], ids=["all", "a part"])
def test_a_stop_that_several_feel_is_the_machine_however_abrupt(time_s, stopping):
    columns = pump(24, RATE)
    for number in range(stopping):
        columns[:, number] = fading(columns[:, number], time_s, seed=number)
    outcomes = detect_machine(columns, RATE)
    assert are_silent(outcomes) and [each.statuses[-1] for each in outcomes].count("stopped") == stopping


@pytest.mark.parametrize("gains", [(4, 3, 5), (0.2, 0.25, 0.2), (3, 3, 1), (3, 1.4, 1.4)])
def test_a_step_that_several_feel_is_the_machine(gains):
    columns = pump(18, RATE)
    columns[AT:] *= gains
    assert are_silent(detect_machine(columns, RATE))


@pytest.mark.parametrize("sound", ["impacts", "a roar", "more of its own noise", "a tone"])
def test_a_new_sound_beside_one_sensor_is_kept_and_so_is_its_end(sound):
    columns, count = pump(26, RATE), 8 * RATE
    own_noise = np.fft.rfft(pump(8, RATE, seed=5)[:, 0])
    sizes = np.median(np.lib.stride_tricks.sliding_window_view(np.pad(np.abs(own_noise), 100, "reflect"), 201), axis=1)
    columns[AT : AT + count, 0] += {
        "impacts": impacts(count, 89, 1.5, RATE),
        "a roar": 0.3 * band_noise(np.random.default_rng(0), count, 0.15, 0.4),
        "more of its own noise": 5 * np.fft.irfft(sizes * own_noise / np.abs(own_noise)),
        "a tone": 0.4 * np.sin(0.097 * np.arange(count)),
    }[sound]
    outcomes = detect_machine(columns, RATE)
    assert are_silent(outcomes) and outcomes[0].changes


@pytest.mark.parametrize("witness", ["lost", "stuck", "dead", "deaf"])
def test_a_witness_that_knows_nothing_neither_accuses_nor_delays(witness):
    columns = pump(22, RATE, 2)
    noise = floor(22, 0.002, RATE)
    since = 0 if witness == "deaf" else 4 * RATE
    columns[since:, 1] = {"lost": np.nan, "stuck": 0.1}.get(witness, noise[since:])
    columns[:, 0] = fading(columns[:, 0], 0.3)
    first, alone = detect_machine(columns, RATE)[0], detect(columns[:, 0], RATE, in_g=True)
    assert not first.events and first.statuses == ["good", "stopped"]
    assert [piece.end for piece in first.of(Judged)] == [piece.end for piece in alone.of(Judged)]


@pytest.mark.parametrize(("late_s", "found_by_s"), [(1.5, 0.1), (4, 7)])
def test_a_late_witness_is_heard_when_it_comes(late_s, found_by_s):
    columns, start, end = pump(42, RATE, 2), 20 * RATE, 34 * RATE
    columns[start:end, 0] *= 4
    cut = detect_machine(columns, RATE, late_s)[0].cut
    assert cut[start + round(found_by_s * RATE) : end - 50].all() and not cut[end + 50 :].any()


def test_a_knock_that_several_feel_is_cut_and_placed():
    columns, steps = pump(16, RATE), np.arange(200)
    ringing = np.exp(-steps / 20) * np.sin(1.1 * steps)
    columns[AT : AT + 200] += ringing[:, None] * [2, 4, 0]
    first, second, third = detect_machine(columns, RATE)
    assert first.kinds == second.kinds == ["shock"] and not third.events
    assert all("real knock: 2 sensors" in each.events[0].reason for each in (first, second))
    assert all(each.events[0].reason.endswith("strongest at b.") for each in (first, second))
    columns[AT : AT + 200, 1] -= 4 * ringing
    assert "real" not in detect_machine(columns, RATE)[0].events[0].reason


@pytest.mark.parametrize(
    ("before", "after", "is_cut"),
    [((1, 1), (3, 1), True), ((1, 1), (3, 3), False), ((3, 1), (6, 2), True), ((3, 1), (1, 1), False)],
    ids=["fails meanwhile", "more load", "still faulty under more load", "mended meanwhile"],
)
def test_a_restart_changes_nothing(before, after, is_cut):
    columns, detectors = pump(18, RATE, 2), machine_of(2, RATE)
    columns[AT:] *= before
    detect_machine(columns, RATE, detectors=detectors)
    restarted = machine_of(2, RATE, [detector.learned() for detector in detectors])
    first, second = detect_machine(pump(10, RATE, 2, seed=0)[::-1] * after, RATE, detectors=restarted)
    assert first.cut.mean() == pytest.approx(float(is_cut), abs=0.01) and not second.events


def test_a_gain_that_nobody_saw_go_wrong_may_come_right_again():
    columns = pump(34, RATE, 2)
    columns[12 * RATE : 26 * RATE, 0] *= 3
    columns[11 * RATE : 22 * RATE, 1] = np.nan
    assert not detect_machine(columns, RATE)[0].cut[26 * RATE + 50 :].any()


def test_a_reset_takes_a_new_scale_for_right():
    columns, detectors = pump(18, RATE, 2), machine_of(2, RATE)
    columns[AT:, 0] *= 3
    assert detect_machine(columns, RATE, detectors=detectors)[0].kinds == ["other"]
    detectors[0].forget()
    assert not detect_machine(pump(10, RATE, 2) * [3, 1], RATE, detectors=detectors)[0].cut.any()


@pytest.mark.parametrize("faulty", [0, 2])
@pytest.mark.parametrize(("gain", "of_all"), [(3, False), (0.01, False), (3, True), (0.01, True)])
def test_snapshots_witness_for_each_other(gain, of_all, faulty):
    snapshots, detectors, found = pump(12, RATE).reshape(12, RATE, 3), machine_of(3, RATE), [[], [], []]
    snapshots[5:9, :, slice(None) if of_all else faulty] *= gain
    for snapshot in snapshots.astype(np.float32):
        for detector, samples in zip(detectors, snapshot.T, strict=True):
            detector.testimony.foresee(samples)
        for detector, samples, each in zip(detectors, snapshot.T, found, strict=True):
            each += detector.push(samples.copy(), snapshot=True)
    cuts = [Outcome(each).cut for each in found]
    assert sum(cut.sum() for cut in cuts) == cuts[faulty][5 * RATE : 9 * RATE].sum() == 4 * RATE * (not of_all)
