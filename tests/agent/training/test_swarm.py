import numpy as np

from agent.training.tune.swarm import search


def two_hills(position, to_beat=None):
    return max(0.5 - np.linalg.norm(position - 0.15), 1 - 2 * np.linalg.norm(position - [0.8, 0.3, 0.6]))


def test_it_mostly_leaves_a_low_hill_for_the_top_of_the_highest():
    bests = [search(two_hills, [[0.15] * 3], np.random.default_rng(seed), 10, 25) for seed in range(30)]
    assert np.mean([two_hills(best) > 0.95 for best in bests]) >= 0.7


def test_the_seed_decides():
    first, again, other = (search(two_hills, [[0.5] * 3], np.random.default_rng(seed), 5, 3) for seed in (1, 1, 2))
    assert first.tolist() == again.tolist() != other.tolist()


def test_on_a_plain_it_stays_at_the_first_start():
    assert search(lambda *_: 1, [[0.2, 0.7], [0.5, 0.5]], np.random.default_rng(0), 6, 5).tolist() == [0.2, 0.7]


def test_it_stays_inside_the_cube():
    seen = []
    search(lambda x, _: seen.append(x) or x.sum(), [[0.5, 0.5]], np.random.default_rng(0), 6, 20)
    assert len(seen) == 120 and np.min(seen) >= 0 and 0.95 < np.max(seen) <= 1


def test_a_fitness_that_gives_up_early_changes_nothing():
    def lazy(position, to_beat):
        return max(two_hills(position), to_beat)

    full, short = (search(fitness, [[0.5] * 3], np.random.default_rng(0), 6, 8) for fitness in (two_hills, lazy))
    assert full.tolist() == short.tolist()
