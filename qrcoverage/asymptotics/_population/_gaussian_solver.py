"""What one fit, or two, to Gaussian rows do at a new row. Derived and observed, not proved."""

from typing import TypeVar

import numpy as np

from qrcoverage._base import Array
from qrcoverage.asymptotics._numerics import Step, anderson, angle_of
from qrcoverage.asymptotics._population._gaussian_lasso import LassoEquations, LassoFit
from qrcoverage.asymptotics._population._gaussian_ridge import RidgeFit
from qrcoverage.asymptotics._population._gaussian_rows import GaussianRows
from qrcoverage.asymptotics._population._point import Answers, Point
from qrcoverage.asymptotics._two_levels import between, dual_product

_Fit = TypeVar("_Fit", RidgeFit, LassoFit)
_TOLERANCE = 1e-8  # of the change in the correlations, which unlike their angles stay well conditioned near 1


class GaussianSolver:
    """The `PointSolver` for Gaussian rows."""

    def __init__(self, rows: GaussianRows) -> None:
        self._rows = rows

    def one_level(self, point: Point) -> Answers:
        """Return the coverage, M_u, and the moments of each slope."""
        (fit,) = self._lasso_fits(point) if self._has_sites(point) else self._ridge_fits(point)
        z, (M_u, mean, sd, nonzero) = fit.residual, fit.slopes()
        return {
            "coverage": self._rows.noise.blurred(z.anchor, z.offset, z.M_u)[0][0],
            "nonzero_share": nonzero.mean(),
            "M_u": M_u,
            "coef_mean": mean,
            "coef_sd": sd,
            "nonzero_probability": nonzero,
        }

    def two_levels(self, point: Point) -> Answers:
        """Return what the interval between the two fits does."""
        if self._has_sites(point):
            return self._interval(point, self._lasso_fits(point))
        return self._interval(point, self._ridge_fits(point))

    def extra_fields(self, levels: int) -> dict[str, tuple[int, ...]]:
        """Return the shapes of M_u and of the vectors over the columns, which an interval does not have."""
        vectors = dict.fromkeys(("coef_mean", "coef_sd", "nonzero_probability"), self._rows.coef.shape)
        return {"M_u": (), **vectors} if levels == 1 else {}

    def warn_of_limits(self) -> None:
        """Do nothing, since the limits of a table do not apply."""

    def _has_sites(self, point: Point) -> bool:
        return bool(point.l1 and self._rows.varying.size)

    def _ridge_fits(self, point: Point) -> list[RidgeFit]:
        rows = self._rows
        if not point.is_penalised:
            point.refuse_undetermined(rows.rank)
        directions = rows.principal if point.is_penalised else rows.whitened
        ridge = 2 * point.weights(rows.coef.size)[1]
        return _converged(point, [RidgeFit.solve(directions, rows.noise, point.n, tau, ridge) for tau in point.taus])

    def _lasso_fits(self, point: Point) -> list[LassoFit]:
        l1, l2 = point.weights(self._rows.coef.size)
        return _converged(point, [LassoEquations(self._rows, point.n, tau, l1, l2).solve() for tau in point.taus])

    def _interval(self, point: Point, fits: list[_Fit]) -> Answers:
        """Find the angle between the errors of the two fits, as `predict_interval` does, and describe a new row."""
        (lower, upper), noise = fits, self._rows.noise
        duals, norms = dual_product(noise, lower.residual, upper.residual), lower.residual.M_u * upper.residual.M_u
        weights = np.r_[1, np.full(lower.fields, max(lower.fields, 1) ** -0.5)]

        def step(correlations: Array) -> Step[None]:
            of_errors, of_fields = np.split(angle_of(correlations), [1])
            cross = point.n * duals(of_errors, np.arange(1))[0]
            covariance, field_correlations = lower.covariance_with(upper, cross, of_fields)
            change = np.clip(np.r_[covariance / norms, field_correlations], -1, 1) - correlations
            return Step(change, change * weights, None)

        with np.errstate(all="ignore"):
            found = anderson(step, np.zeros(weights.size), _TOLERANCE, lambda move: float(np.abs(move).max()))
        if found is None:
            raise point.not_converged()
        anchors, offsets, errors, *_ = np.stack([lower.residual, upper.residual], axis=1)
        row = between(noise, anchors, offsets, errors, angle_of(found[0][:1]))
        return {
            "coverage": min(row.in_order[0] + row.reversed[0], 1),
            "unswapped_coverage": row.in_order[0],
            "crossing": row.crossing[0],
            "length": row.length[0],
        }


def _converged(point: Point, fits: list[_Fit | None]) -> list[_Fit]:
    found = [fit for fit in fits if fit is not None]
    if len(found) < len(fits):
        raise point.not_converged()
    return found
