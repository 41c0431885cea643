"""A reference law for rows that come in clusters, or that have survey weights.

With P the projection onto the intercept and the other columns, cluster g of G has the score

    s_g = U_gᵀ·(I − P_gg)^(−1/2)·η_g,

which is the CR2 correction of Bell and McCaffrey (2002). The total score is S = Uᵀη, and Sᵀ·(Σ s_g·s_gᵀ)⁻¹·S/G is
referred to Beta(k/2, (G − k)/2). That is Hotelling's test, and for one column Student's with G − 1 degrees of freedom.
With weights and no clusters, each row is a cluster.

That variance can fail in two ways at an extreme τ, and each has a bound.

- The few rows of a rare dummy often lie all on one side. Their scores are then small and alike, and the variance is far
  too small. So an uneven column must also be rejected with the variance of duals that have one spread and one
  correlation within clusters (Moulton, 1986), and with a continuity correction.
- Under a hypothesis far from the truth, the rows of the tail gather in a few clusters. The variance then grows as fast
  as the squared score, and the test would keep the most absurd slopes. So a score is also rejected if it is too large
  for a multiple of both variances of the plain fit.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from qrcoverage._base._arguments import TINY, Array, Index
from qrcoverage._base._summaries import squared_norms
from ._design import Design, Outcome, Tested, critical_correlation, f_test

# That multiple goes from 2 at ten clusters to 1.5 at twenty. A larger one costs power, and with a smaller one some
# designs reject over 6% of true hypotheses at 5%.
_CLUSTER_COUNTS, _MOST_GROWTH = (10, 20), (2, 1.5)
_SINGULAR = 1e-9  # an eigenvalue of I − P_gg, or of the scores' covariance over its largest, that is only rounding


class _Batch(NamedTuple):
    """The clusters of one size. Their rows of the design's basis are Q_g = V·C, with orthonormal columns in V."""

    rows: Index
    V: Array
    C: Array
    remainder: Array  # I − C·Cᵀ


class Clusters:
    """The clusters of a design, given the label of each row. Labels run from 0, with none left out."""

    def __init__(self, design: Design, labels: Index) -> None:
        self.labels, sizes, order = labels, np.bincount(labels), np.argsort(labels, kind="stable")
        self.count, self._order, self._starts = sizes.size, order, np.cumsum(sizes) - sizes
        self._batches = []
        for size in np.unique(sizes):
            rows = order[self._starts[sizes == size, None] + np.arange(size)]
            V, C = np.linalg.qr(design.Q[rows])
            self._batches.append(_Batch(rows, V, C, np.eye(C.shape[1]) - C @ C.mT))

    def sums(self, values: Array) -> Array:
        """Add up the rows of each cluster."""
        return np.add.reduceat(values[self._order], self._starts)

    def corrected(self, tested: Tested) -> Array:
        """Return the rows (I − P_gg)^(−1/2)·U_g, with a pseudo-inverse where a cluster has a dummy of its own."""
        corrected = np.empty(tested.U.shape)
        for rows, V, C, remainder in self._batches:
            U = C @ tested.directions  # in the basis V, as is the rest
            values, vectors = np.linalg.eigh(remainder + U @ U.mT)
            roots = np.sqrt(np.where(values > _SINGULAR, values, np.inf))
            corrected[rows] = V @ (vectors @ (vectors.mT @ U / roots[..., None]))
        return corrected * _weight_correction(tested)[:, None]


def _weight_correction(tested: Tested) -> Array:
    """Return the factor by which each row needs more than CR2, which takes a weight for the precision of its row.

    If all rows are equally precise, a residual keeps the fraction [(I − P)·W·(I − P)]_ii/w_i of its variance, and not
    1 − P_ii. For a heavy row that is less.
    """
    weights, leverage = tested.design.root**2, tested.other_leverage
    if not np.ptp(weights):
        return np.ones(weights.size)
    Q = tested.design.Q - tested.U @ tested.directions.T
    kept = 1 - 2 * leverage + np.vecdot(Q @ (Q.T * weights @ Q), Q) / weights
    is_left = kept > _SINGULAR  # a row that has a dummy to itself has no residual
    return np.sqrt(np.where(is_left, 1 - leverage, 1) / np.where(is_left, kept, 1))


class _Covariance(NamedTuple):
    """An estimate of the covariance of the score, and the continuity correction that goes with it."""

    matrix: Array
    allowance: float = 0.0

    def squared_distance(self, score: Array) -> float:
        """Return the squared Mahalanobis distance from 0 of the corrected score."""
        lowered = score * max(1 - self.allowance / max(math.sqrt(score @ score), TINY), 0)
        return float(lowered @ np.linalg.pinv(self.matrix, _SINGULAR, hermitian=True) @ lowered)

    def score_at(self, distance: float) -> float:
        """Return the score of one column that has this distance."""
        return distance * math.sqrt(self.matrix.item()) + self.allowance


class ClusterRobust:
    """The cluster-robust law of the score, given the duals of the plain fit. Clusters must outnumber tested columns."""

    def __init__(self, tested: Tested, clusters: Clusters, plain_duals: Array) -> None:
        self._tested, self._clusters, self._corrected = tested, clusters, clusters.corrected(tested)
        self._is_uneven = tested.is_uneven()
        plain = self._robust(plain_duals), self._modelled(plain_duals)
        growth = np.interp(clusters.count, _CLUSTER_COUNTS, _MOST_GROWTH)
        self._ceilings = [_Covariance(growth * matrix, allowance) for matrix, allowance in plain]

    def test(self, score: Array, eta: Array) -> Outcome:
        G, k = self._clusters.count, score.size
        own, most = (min(c.squared_distance(score) for c in each) for each in (self._covariances(eta), self._ceilings))
        return max(f_test(own, G - own, k, G - k), f_test(most, G - 1, k, G - k))

    def critical(self, eta: Array, alpha: float) -> float:
        G = self._clusters.count
        own = max(c.score_at(critical_correlation(alpha, G - 1) * math.sqrt(G)) for c in self._covariances(eta))
        most = max(c.score_at(-stdtrit(G - 1, alpha / 2)) for c in self._ceilings)
        return min(own, most or math.inf)  # a perfect fit has no variance to go by

    def _covariances(self, eta: Array) -> list[_Covariance]:
        return [self._robust(eta), self._modelled(eta)] if self._is_uneven else [self._robust(eta)]

    def _robust(self, eta: Array) -> _Covariance:
        scores = self._clusters.sums(self._corrected * eta[:, None])
        return _Covariance(scores.T @ scores)

    def _modelled(self, eta: Array) -> _Covariance:
        sums, root = self._clusters.sums, self._tested.design.root
        weights, rows = root * root, root[:, None] * self._tested.U
        variance = (eta @ eta) / (weights @ (1 - self._tested.other_leverage))
        # The products of the pairs of rows within a cluster, of the weighted duals and of the weights.
        products, pairs = (np.sum(sums(values) ** 2 - sums(values**2)) for values in (root * eta, weights))
        shared = np.clip(products / max(pairs, TINY), 0, variance)
        covariance = (variance - shared) * rows.T @ rows + shared * sums(rows).T @ sums(rows)
        half_step = math.sqrt(squared_norms(rows).max()) * float(np.ptp(eta / root)) / 2
        return _Covariance(covariance, self._is_uneven * half_step)
