import numpy as np
import pytest
from scipy.stats import spearmanr
from sklearn.ensemble import IsolationForest as OracleForest
from sklearn.neighbors import LocalOutlierFactor

from agent.config.detection import DetectionSettings
from agent.detection.segments.iforest import IsolationForest
from agent.detection.segments.scorers import Scorers
from agent.detection.segments.wmlof import Wmlof, entropy_weights

RNG = np.random.default_rng(0)
POINTS = np.concatenate([RNG.normal(0, 1, (150, 5)), RNG.normal(4, 0.3, (50, 5))])
QUERIES = RNG.normal(1, 2, (60, 5))


@pytest.mark.parametrize("k", range(5, 21))
def test_every_scale_of_wmlof_is_scikit_learns_lof(k):
    oracle, ours = LocalOutlierFactor(k, novelty=True).fit(POINTS), Wmlof(POINTS)
    np.testing.assert_allclose(ours.own_factors[:, k - 5], -oracle.negative_outlier_factor_, rtol=1e-6)
    np.testing.assert_allclose(ours.factors(QUERIES)[:, k - 5], -oracle.score_samples(QUERIES), rtol=1e-6)


def test_entropy_weights_match_a_case_worked_by_hand():
    # One column singles out one point of four (entropy 0), the other two of them (entropy one half).
    factors = np.array([[1, 1], [1, 1], [1, 3], [9, 3]], float)
    np.testing.assert_allclose(entropy_weights(factors), [2 / 3, 1 / 3], atol=1e-6)


def test_the_forest_scores_its_own_points_as_scikit_learn_does():
    oracle = -OracleForest(n_estimators=600, max_samples=len(POINTS), random_state=0).fit(POINTS).score_samples(POINTS)
    ours = IsolationForest(POINTS, len(POINTS), trees=600).own_scores
    assert spearmanr(ours, oracle).statistic > 0.98
    np.testing.assert_allclose(ours, oracle, atol=0.025)


@pytest.mark.parametrize("distance", [3, 8, 50])
def test_the_forest_scores_a_new_point_as_if_grown_with_it(distance):
    query = np.full((1, 5), -float(distance))
    together = np.concatenate([POINTS, query])
    oracle = OracleForest(n_estimators=600, max_samples=len(together), random_state=0).fit(together)
    ours = IsolationForest(POINTS, len(POINTS), trees=600).score(query)
    assert ours == pytest.approx(-oracle.score_samples(query), abs=0.025)


@pytest.mark.parametrize("scorer", ["wmlof", "iforest"])
class TestEveryScorer:
    def test_points_like_the_reference_pass_and_a_far_one_does_not(self, scorer):
        rng = np.random.default_rng(1)
        scorers = Scorers(rng.normal(size=(190, 30)), DetectionSettings(scorers=(scorer,)), resolution=0.1)
        assert scorers.score(rng.normal(size=(500, 30)))[scorer].max() < 1
        assert scorers.score(np.full((1, 30), 5.0))[scorer][0] > 1

    def test_a_reference_of_equal_points_gives_finite_scores(self, scorer):
        scorers = Scorers(np.ones((30, 5)), DetectionSettings(scorers=(scorer,)), resolution=0.1)
        assert np.isfinite(scorers.score(QUERIES)[scorer]).all()

    def test_sensitivity_multiplies_the_score(self, scorer):
        plain, keen = (Scorers(POINTS, DetectionSettings(scorers=(scorer,), sensitivity=s), 0.1) for s in (1, 2))
        np.testing.assert_allclose(keen.score(QUERIES)[scorer], 2 * plain.score(QUERIES)[scorer])
