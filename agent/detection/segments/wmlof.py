"""The weighted multiscale local outlier factor (WMLOF)."""

import numpy as np

SMALLEST_K, LARGEST_K = 5, 20


class Wmlof:
    """The local outlier factor for every k from 5 to 20, averaged with entropy weights.

    A point as crowded as its neighbours scores about 1. The paper's min-max scaling sets the weights only:
    applied to the scores, it would make the worst window of a clean recording an outlier. No distance counts as
    less than `resolution`, or points that all but coincide would make any difference an outlier too.
    """

    def __init__(self, points: np.ndarray, resolution: float = 1e-6) -> None:
        self._points, self._resolution = points, resolution
        self._norms = np.einsum("ij,ij->i", points, points)
        self._largest_k = min(LARGEST_K, len(points) - 1)
        self._ks = np.arange(min(SMALLEST_K, self._largest_k), self._largest_k + 1)
        # Summing over the first k neighbours, for every k at once.
        self._share = (np.arange(self._largest_k)[:, None] < self._ks) / self._ks

        squared = self._squared_distances(points)
        np.fill_diagonal(squared, np.inf)
        neighbours, distances = self._nearest(squared)
        self._k_distance = distances[:, self._ks - 1]
        self._density = self._densities(neighbours, distances)
        self.own_factors = self._factors(neighbours, self._density)
        self.weights = entropy_weights(self.own_factors)
        self.own_scores = self.own_factors @ self.weights  # each point left out of its own neighbourhood

    def factors(self, queries: np.ndarray) -> np.ndarray:
        """The plain LOF of new points: a row per query, a column per k."""
        neighbours, distances = self._nearest(self._squared_distances(queries))
        return self._factors(neighbours, self._densities(neighbours, distances))

    def score(self, queries: np.ndarray) -> np.ndarray:
        return self.factors(queries) @ self.weights

    def _squared_distances(self, queries: np.ndarray) -> np.ndarray:
        return np.einsum("ij,ij->i", queries, queries)[:, None] + self._norms - 2 * queries @ self._points.T

    def _nearest(self, squared: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        neighbours = np.argsort(squared, axis=1)[:, : self._largest_k]
        return neighbours, np.sqrt(np.maximum(np.take_along_axis(squared, neighbours, axis=1), self._resolution**2))

    def _densities(self, neighbours: np.ndarray, distances: np.ndarray) -> np.ndarray:
        reach = np.maximum(self._k_distance[neighbours], distances[:, :, None])
        return 1 / np.einsum("qnk,nk->qk", reach, self._share)

    def _factors(self, neighbours: np.ndarray, densities: np.ndarray) -> np.ndarray:
        return np.einsum("qnk,nk->qk", self._density[neighbours], self._share) / densities


def entropy_weights(factors: np.ndarray) -> np.ndarray:
    """Weigh most the k whose factors single out the fewest points."""
    lifted = factors - factors.min(axis=0) + 1e-12
    shares = lifted / lifted.sum(axis=0)
    entropy = -(shares * np.log(shares)).sum(axis=0) / np.log(len(factors))
    divergence = np.abs(1 - entropy) + 1e-12
    return divergence / divergence.sum()
