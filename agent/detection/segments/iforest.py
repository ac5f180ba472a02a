"""The isolation forest, with all its trees grown and walked at once."""

from random import Random

import numpy as np

TREES = 48


def average_path(size: np.ndarray) -> np.ndarray:
    """How deep a search among `size` points goes on average."""
    many = np.maximum(size, 3)
    return np.where(size > 2, 2 * (np.log(many - 1) + np.euler_gamma) - 2 * (many - 1) / many, size == 2)


def _uniform(rng: Random, count: int) -> np.ndarray:
    """From 0 up to 1. Importing numpy's own generators would cost the service 7 MiB."""
    return np.frombuffer(rng.randbytes(2 * count), "<u2") / (1 << 16)


class IsolationForest:
    """Scores from 0 to 1: the fewer random cuts isolate a point, the higher.

    Each tree is a complete binary heap: the children of node n are 2n and 2n + 1. A node that cannot be cut
    sends everything left. A query beyond the range of a node's points ends there with the chance that the cut
    would have had of falling between them, as if the tree had been grown with the query in it.
    """

    def __init__(self, points: np.ndarray, subsample: int, trees: int = TREES, seed: int = 0) -> None:
        rng = Random(seed)
        size = min(subsample, len(points))
        self._depth = int(np.ceil(np.log2(max(size, 2))))
        nodes = trees * 2 << self._depth
        self._roots = np.arange(0, nodes, nodes // trees)[:, None]
        self._feature = (_uniform(rng, nodes) * points.shape[1]).astype(np.uint8)
        low, high, where = np.full(nodes, np.inf), np.full(nodes, -np.inf), _uniform(rng, nodes)

        members = _uniform(rng, trees * len(points)).reshape(trees, -1).argsort(kind="stable")[:, :size]
        node = np.ones_like(members)
        for _ in range(self._depth):
            at = self._roots + node
            values = points[members, self._feature[at]].astype(float)  # `at` is slow where the types differ
            np.minimum.at(low, at.ravel(), values.ravel())
            np.maximum.at(high, at.ravel(), values.ravel())
            node = 2 * node + (values > low[at] + where[at] * (high[at] - low[at]))

        self._is_cut = high > low
        low, high = np.where(self._is_cut, low, 0), np.where(self._is_cut, high, 0)
        cut = np.where(self._is_cut, low + where * (high - low), np.inf)
        self._middle, self._half_range, self._cut = np.array([(low + high) / 2, (high - low) / 2 + 1e-30, cut], "f4")
        left_over = np.bincount((self._roots + node).ravel(), minlength=nodes)
        self._rest = average_path(np.arange(size + 1)).astype(np.float32)[left_over]
        self._average = float(average_path(np.array(size)))
        self.own_scores = self.score(points)

    def score(self, queries: np.ndarray) -> np.ndarray:
        flat = queries.ravel()
        rows = np.arange(len(queries)) * queries.shape[1]
        node = np.ones((len(self._roots), len(queries)), np.intp)
        path, together = np.zeros(node.shape), np.ones(node.shape)
        for _ in range(self._depth):
            at = self._roots + node
            values, is_cut, half = flat[rows + self._feature[at]], self._is_cut[at], self._half_range[at]
            path += together * is_cut
            together *= np.where(is_cut, np.minimum(2 * half / (np.abs(values - self._middle[at]) + half), 1), 1)
            node = 2 * node + (values > self._cut[at])
        path += together * self._rest[self._roots + node]
        return 2.0 ** -(path.mean(axis=0) / self._average)
