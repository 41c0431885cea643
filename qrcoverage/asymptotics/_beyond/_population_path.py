"""Solve the points of a population's grid one after another, each from the one before."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from qrcoverage._base import Array, warn
from qrcoverage.asymptotics._beyond._one_row_two_fits import Between, either_side, spread_of_gap
from qrcoverage.asymptotics._beyond._population_rows import Rows
from qrcoverage.asymptotics._beyond._row_equations import RowEquations, RowFit
from qrcoverage.asymptotics._beyond._row_pairs import row_angles
from qrcoverage.model import ConvergenceError, NoSolutionError, QRCoverageWarning, SmallSampleWarning
from qrcoverage.model._internal import STANDARD_NORMAL

# Past the table's own size, its rows repeat in a training set, and the fit would come to rest on a few of their y. So
# each y is blurred by this share of the variance that a fit to the table itself has at its row, times 1 − N/n.
_SMOOTHING = 0.5
_TIE_WIDTHS = 8  # a fit that rests on tied values of y is within this many of their widths
_MANY_COPIES, _FEW_HOPS = 5, 0.01  # so many copies of a row are no accident; ties in fewer new rows cost under 0.005


class Point(NamedTuple):
    """n draws, one level or two, and the strengths on the project's scale."""

    n: float
    taus: tuple[float, ...]
    l1: float
    l2: float

    def describe(self) -> str:
        """Name the point, for a message."""
        penalty = f", l1 = {self.l1:.6g}, l2 = {self.l2:.6g}" if self.l1 or self.l2 else ""
        return f"n = {self.n:.0f}, tau = {' and '.join(f'{tau:g}' for tau in self.taus)}{penalty}"


class PopulationPath:
    """The solutions so far, as far as they help with the next."""

    def __init__(self, rows: Rows) -> None:
        self._rows = rows
        self.hops = 0.0
        self._starts: dict[tuple[float, bool, bool], Array] = {}
        self._own_variance: dict[Point, Array] = {}

    def one_level(self, point: Point) -> tuple[Array, dict[str, float]]:
        """Return the coverage at each row, and the share of coefficients that are not zero."""
        ((equations, fit),) = self._fits(point)
        responses, margin, d = equations.responses, self._tie_margin(equations, fit), self._rows.varies.size
        coverage = np.empty(fit.fitted.size)
        for rows in responses.blocks():
            mean, s = responses.components(rows, fit.fitted + margin)
            coverage[rows] = ndtr(-mean / np.sqrt(s**2 + fit.variance[rows, None])) @ responses.weights
        absent = np.sum((1 - self._rows.unusual_share) ** point.n)  # columns that are constant in a training set
        columns = self._rows.scales.size if point.l2 else self._rows.rank
        nonzero = fit.sites.active.sum() if fit.sites else max(columns - absent, 0)
        is_constant = np.ptp(fit.fitted) < margin.min()
        return coverage, {"nonzero_share": 1.0 if not d else 0.0 if is_constant else float(nonzero / d)}

    def two_levels(self, point: Point) -> tuple[Array, dict[str, float]]:
        """Return the interval's coverage at each row, and the means of what else it does."""
        lower, upper = self._fits(point)
        angles, responses = row_angles(lower, upper), lower[0].responses
        if angles is None:
            raise _not_converged(point)
        gap, errors = upper[1].fitted - lower[1].fitted, np.sqrt([lower[1].variance, upper[1].variance])
        below, above, chances = self._tie_margin(*lower), self._tie_margin(*upper), np.empty((2, gap.size))
        for rows in responses.blocks():
            for k, outwards in enumerate((1, -1)):  # where the ends are reversed, so is the way outwards
                mean, s = responses.components(rows, lower[1].fitted - outwards * below)
                widened = (gap + outwards * (below + above))[rows]
                chances[k, rows] = either_side(mean, s, widened, errors[:, rows], angles[rows])[k] @ responses.weights
        row = Between(chances[0], chances[1], gap, spread_of_gap(gap, errors, angles))
        crossing = row._replace(gap=gap + below + above).crossing
        means = {"unswapped_coverage": row.in_order, "crossing": crossing, "length": row.length}
        return np.minimum(chances.sum(axis=0), 1), {name: float(values.mean()) for name, values in means.items()}

    def _tie_margin(self, equations: RowEquations, fit: RowFit) -> Array:
        """Return how far to move a bound outwards, so that a y which equals it counts as covered.

        That serves a fit which rests on a tie. One that hops between ties, from sample to sample, is noted in `hops`.
        """
        margin, copies = _TIE_WIDTHS * self._rows.width, self._rows.copies
        rests = fit.variance < margin**2
        if (tied := ~rests & (copies >= _MANY_COPIES)).any():
            inside = equations.dual_moments(fit.fitted, fit.kappa, fit.variance)[2]
            self.hops = max(
                self.hops, float(np.mean(tied * np.minimum(equations.n * copies / copies.size * inside, 1)))
            )
        return np.where(rests, margin, 0)

    def warn_of_limits(self) -> None:
        """Warn where the points so far are known to be off."""
        N, d = self._rows.X.shape
        if self.hops > _FEW_HOPS:
            warn(
                f"rows repeat with the same y, and the fit equals about {self.hops:.0%} of new y exactly; the "
                "prediction counts only about half of those as covered, so the real coverage is higher",
                QRCoverageWarning,
            )
        if self._rows.is_wide:
            warn(
                f"{N} rows are few for {d} columns: they can be fitted more closely than new ones, so the predicted "
                "coverage may be a few points too good",
                SmallSampleWarning,
            )

    def _fits(self, point: Point) -> list[tuple[RowEquations, RowFit]]:
        rows, is_penalised = self._rows, bool(point.l1 or point.l2)
        frame = rows.penalised if is_penalised else rows.plain
        N, d = rows.X.shape
        if not is_penalised and point.n <= rows.rank + 1:
            raise NoSolutionError(
                f"n must be above {rows.rank + 1} without a penalty, got {point.n:.0f}: the table has {rows.rank} "
                "independent columns, and with no more rows the fit passes through every one; add a penalty, such as "
                "L2(0.1)"
            )
        if not is_penalised and rows.is_noiseless:
            raise NoSolutionError(
                f"y is an exact linear function of the {rows.rank} independent columns on these {N} rows, so they "
                "show no noise to predict from; add a penalty or more rows, or give a noise in place of y"
            )
        responses = rows.responses(self._smoothing(point) if rows.is_observed and point.n > N else 0.0)
        fits = []
        for tau in point.taus:
            equations = RowEquations(frame, responses, point.n, tau, math.sqrt(d) * point.l1, d * point.l2)
            kind = (tau, is_penalised, bool(point.l1))
            if (solved := equations.solve(self._starts.get(kind))) is None:
                raise _not_converged(point)
            self._starts[kind] = solved[0]
            fits.append((equations, solved[1]))
        return fits

    def _smoothing(self, point: Point) -> Array:
        N = len(self._rows.standardised)
        own = point._replace(n=N)
        if own not in self._own_variance:
            self._own_variance = {own: np.mean([fit.variance for _, fit in self._fits(own)], axis=0)}
        return _SMOOTHING * (1 - N / point.n) * self._own_variance[own]


def _not_converged(point: Point) -> ConvergenceError:
    return ConvergenceError(
        f"the equations of the population did not converge at {point.describe()}; try a ridge term or a larger n, or "
        "pass on_error='nan' to keep the other points"
    )


def leverage_and_coverage(X: Array, y: Array, tau: float | None) -> tuple[Array, Array | None]:
    """Return each row's leverage, and its coverage under a plain fit at level τ to as many rows as the table has.

    The coverage is None if no level is given, or if the theory does not suit the table.
    """
    rows = Rows(X, y, STANDARD_NORMAL, np.ones(y.size), None)
    path, coverage = PopulationPath(rows), None
    if tau is not None and not rows.is_wide:
        with suppress(NoSolutionError, ConvergenceError):
            coverage = path.one_level(Point(y.size, (tau,), 0, 0))[0]
    return rows.leverage, None if path.hops > _FEW_HOPS else coverage
