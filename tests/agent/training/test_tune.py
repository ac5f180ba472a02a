import numpy as np
import pytest

from agent.config.detection import DetectionSettings
from agent.errors import RunError
from agent.training.tune.evaluation import Evaluation, Marks, cut_by, find, screen
from agent.training.tune.fitness import known_faults, score_variation
from agent.training.tune.score import fault_score, mask_of
from agent.training.tune.search import Effort, Outcome, Result, tune
from agent.training.tune.stretches import KEPT, Column, Stretch, Stretches
from drivers.simulation.faults import Injection, inject
from drivers.simulation.machine import Machine
from drivers.source import Block
from tests.rigs.tuning import now_and_then, surging

RATE = 3200
QUICK = Effort(particles=5, rounds=2, search_work=36, check_work=108)
DEFAULTS = DetectionSettings()


def stretches_of(samples):
    return [Stretch(piece, RATE) for piece in samples.reshape(-1, 30 * RATE)]


def halves_of(samples):
    return [half for stretch in stretches_of(samples) for half in stretch.halves()]


def with_faint_events():
    """Moments of noise as loud as the machine, just long enough for the defaults to find."""
    samples, rng = Machine(RATE).take(60 * RATE), np.random.default_rng(1)
    sigma = samples.std()
    for part in now_and_then(samples, RATE, RATE // 16, rng):
        part[:] = rng.normal(0, sigma, len(part))
    return samples


def with_bad_data():
    samples, rng, truth = Machine(RATE).take(60 * RATE), np.random.default_rng(0), []
    for number, fault in enumerate(["dropout", "noise", "interference", "gap", "offset", "noise", "drift", "flatline"]):
        truth.append(inject(fault, samples, RATE, int((4.5 + 7.5 * number) * RATE), rng, seconds=0.4))
    return samples, truth


def test_a_fault_is_scored_by_its_f1_and_an_impulse_by_whether_it_alone_is_cut():
    assert fault_score(Injection("dropout", 100, 200, frozenset()), mask_of([(150, 250)], 999), 1000) == 0.5
    spike = Injection("spike", 100, 101, frozenset())
    assert [fault_score(spike, mask_of([cut], 999), 1000) for cut in [(90, 110), (90, 130), (0, 9)]] == [1, 0, 0]


def test_a_long_recording_is_sampled_evenly_and_within_bounds():
    ramp = np.arange(3000 * 200, dtype=np.float32)
    stretches = Stretches(0)
    stretches.read(
        (Block(piece[:, None], 200, None) for piece in np.array_split(ramp, 77)), 200, [Column(0)], len(ramp)
    )
    starts = sorted(stretch.samples[0] for stretch in stretches.kept)
    assert len(starts) == KEPT and starts[0] < len(ramp) / 3 and starts[-1] > 2 * len(ramp) / 3
    assert all(stretch.seconds == 30 and (np.diff(stretch.samples) == 1).all() for stretch in stretches.kept)


def test_reading_stops_at_its_bound_keeps_gaps_and_leaves_out_a_stuck_channel():
    frames = np.column_stack([Machine(RATE).take(RATE), np.ones(RATE, np.float32)])
    stretches = Stretches(0)
    assert (
        stretches.read(
            iter(lambda: Block(frames, RATE, None, lost=100), None),
            RATE,
            list(map(Column, range(frames.shape[1]))),
            33_000,
        )
        == 33_000
    )
    assert [np.isnan(stretch.samples).sum() for stretch in stretches.kept] == [1000]


def test_bad_data_in_the_recording_is_no_false_event_and_going_deaf_to_it_costs():
    evaluation = Evaluation(screen(halves_of(with_bad_data()[0])), 72, np.random.default_rng(0))
    deaf = DetectionSettings(scorers=())
    assert evaluation.false_events(DEFAULTS) == evaluation.false_events(DEFAULTS, 2) == 0
    assert evaluation.mark(DEFAULTS).own_missed == 0 and evaluation.mark(deaf).own_missed >= 4
    fitness = known_faults(evaluation, DEFAULTS)
    assert fitness(deaf, -np.inf) < fitness(DEFAULTS, -np.inf) - 0.5


def test_tuning_on_bad_data_keeps_the_defaults_which_find_it():
    samples, truth = with_bad_data()
    done = []
    outcome = tune(stretches_of(samples), DEFAULTS, effort=QUICK, advance=done.append)
    assert sum(done) == pytest.approx(1)
    assert outcome.own_bad >= 6 and not outcome.habit and not outcome.improved and outcome.settings == DEFAULTS
    whole = Stretch(samples, RATE)
    cut = cut_by(find(whole, outcome.found.settings), whole)
    assert all(cut[fault.start : fault.end].mean() > 0.9 for fault in truth)


def test_faint_events_all_through_a_recording_are_false_and_one_alone_is_not():
    rough = with_faint_events()
    habitual = Evaluation(screen(halves_of(rough)), 72, np.random.default_rng(0))
    assert habitual.false_events(DEFAULTS) >= 4
    fitness = known_faults(habitual, DEFAULTS)
    assert fitness(DetectionSettings(sensitivity=0.5), -np.inf) > fitness(DEFAULTS, -np.inf)

    once = halves_of(Machine(RATE).take(30 * RATE)) * 2 + halves_of(rough)[:1]
    assert find(once[-1], DEFAULTS)
    assert Evaluation(screen(once), 90, np.random.default_rng(0)).false_events(DEFAULTS) == 0


def test_the_search_is_seeded_and_never_sees_the_halves_that_check_it():
    one = surging(RATE, 30)
    other = np.concatenate([one[: 15 * RATE], surging(RATE, 15, seed=5)])
    start, effort = DetectionSettings(sensitivity=4), Effort(4, 1, 18, 18)
    first, second = (tune(stretches_of(samples), start, 3, effort=effort) for samples in (one, other))
    assert first.found.settings == second.found.settings != start
    assert first.before.marks.scores.tolist() != second.before.marks.scores.tolist()


def test_the_papers_fitness_rises_with_bad_data_and_leaves_the_sensitivity_alone():
    spoiled, clean = with_bad_data()[0], Machine(RATE).take(60 * RATE)
    exams = [Evaluation(screen(halves_of(samples)[:2]), 36, np.random.default_rng(0)) for samples in (spoiled, clean)]
    with_bad, without = (score_variation(evaluation, DEFAULTS)(DEFAULTS, 0) for evaluation in exams)
    assert with_bad > without
    found = tune(stretches_of(spoiled), DEFAULTS, fitness="variation", effort=Effort(5, 2, 18, 18)).found.settings
    assert found != DEFAULTS and found.sensitivity == 1


def test_a_recording_that_is_bad_throughout_is_refused():
    samples = Machine(RATE).take(30 * RATE)
    samples.reshape(30, -1)[:, :400] = np.nan
    with pytest.raises(RunError, match="too little of the signal is good"):
        tune(stretches_of(samples), DEFAULTS, effort=QUICK)


def result(scores, false_events=0, near_misses=9, between=0, own_missed=0):
    return Result(DEFAULTS, Marks(np.array(scores), between, own_missed), false_events, near_misses)


@pytest.mark.parametrize(
    ("found", "improved"),
    [
        (result([0.9] * 20, 4), True),
        (result([0.81] * 20, 4), False),  # too small a gain
        (result([1.0] * 17 + [0.0] * 3, 4), False),  # as likely luck
        (result([0.9] * 20, 5), False),
        (result([0.9] * 20, 4, near_misses=10), False),
        (result([0.9] * 20, 4, between=1), False),
        (result([0.9] * 20, 4, own_missed=1), False),
        (result([0.8] * 20, 1), True),
        (result([0.8] * 20, 3), False),
        (result([0.7] * 20, 0), False),  # quiet because it is deaf
    ],
)
def test_only_a_clear_gain_with_no_loss_counts(found, improved):
    assert Outcome(result([0.8] * 20, 4), found, 30, 30, 0).improved is improved
