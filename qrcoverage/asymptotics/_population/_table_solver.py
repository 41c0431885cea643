"""What one fit, or two, to draws from a table do at each of its rows. Derived and observed, not proved."""

from contextlib import suppress

import numpy as np
from scipy.special import ndtr

from qrcoverage._base import Array, warn
from qrcoverage.asymptotics._population._point import Answers, Point
from qrcoverage.asymptotics._population._population_rows import TableRows
from qrcoverage.asymptotics._population._row_equations import RowEquations, RowFit
from qrcoverage.asymptotics._population._row_pairs import row_angles
from qrcoverage.asymptotics._two_levels import Between, either_side, spread_of_gap
from qrcoverage.model import ConvergenceError, NoSolutionError, QRCoverageWarning, SmallSampleWarning
from qrcoverage.model._internal import STANDARD_NORMAL

# Past the table's own size, its rows repeat in a training set, and the fit would come to rest on a few of their y. So
# each y is blurred by this fraction of the variance that a fit to the table itself has at its row, times 1 − N/n.
_SMOOTHING = 0.5
_TIE_WIDTHS = 8  # a fit that rests on tied values of y is within this many of their widths
_MANY_COPIES, _FEW_TIES = 5, 0.01  # so many copies of a row are no accident; ties in fewer new rows cost under 0.005


class TableSolver:
    """The `PointSolver` for a table. It keeps each solution as the start for the next point."""

    def __init__(self, rows: TableRows) -> None:
        self._rows = rows
        self._tied_fraction = 0.0
        self._starts: dict[tuple[float, bool, bool], Array] = {}
        self._own_variance: dict[Point, Array] = {}

    def one_level(self, point: Point) -> Answers:
        """Return the coverage, overall and at each row, and the fraction of coefficients that are not zero."""
        ((equations, fit),) = self._fits(point)
        responses, margin = equations.responses, self._tie_margin(equations, fit)
        coverage = np.empty(fit.fitted.size)  # P(Z_i ≤ 0)
        for rows in responses.blocks():
            mean, s = responses.components(rows, fit.fitted + margin)
            coverage[rows] = ndtr(-mean / np.sqrt(s**2 + fit.variance[rows, None])) @ responses.weights
        is_constant = np.ptp(fit.fitted) < margin.min()
        nonzero = 1.0 if not self._rows.varies.size else 0.0 if is_constant else self._nonzero_share(point, fit)
        return {"coverage": coverage.mean(), "row_coverage": coverage, "nonzero_share": nonzero}

    def two_levels(self, point: Point) -> Answers:
        """Return the interval's coverage at each row, and the means of what else it does."""
        lower, upper = self._fits(point)
        angles, responses = row_angles(lower, upper), lower[0].responses
        if angles is None:
            raise point.not_converged()
        gap, errors = upper[1].fitted - lower[1].fitted, np.sqrt([lower[1].variance, upper[1].variance])
        below, above, chances = self._tie_margin(*lower), self._tie_margin(*upper), np.empty((2, gap.size))
        for rows in responses.blocks():
            for k, outwards in enumerate((1, -1)):  # where the ends are reversed, so is the way outwards
                mean, s = responses.components(rows, lower[1].fitted - outwards * below)
                widened = (gap + outwards * (below + above))[rows]
                chances[k, rows] = either_side(mean, s, widened, errors[:, rows], angles[rows])[k] @ responses.weights
        row = Between(chances[0], chances[1], gap, spread_of_gap(gap, errors, angles))
        crossing = row._replace(gap=gap + below + above).crossing
        coverage = np.minimum(chances.sum(axis=0), 1)
        by_row = {"coverage": coverage, "unswapped_coverage": row.in_order, "crossing": crossing, "length": row.length}
        return {name: values.mean() for name, values in by_row.items()} | {"row_coverage": coverage}

    def extra_fields(self, levels: int) -> dict[str, tuple[int, ...]]:
        """Return the shape of the coverage at each row."""
        return {"row_coverage": (len(self._rows.X),)}

    def _nonzero_share(self, point: Point, fit: RowFit) -> float:
        rows = self._rows
        if (sites := fit.coefficients.sites) is not None:
            return float(sites.selected.sum() / rows.varies.size)
        absent = np.sum((1 - rows.unusual_share) ** point.n)  # columns that are constant in a training set
        return float(max((rows.scales.size if point.l2 else rows.rank) - absent, 0) / rows.varies.size)

    def _tie_margin(self, equations: RowEquations, fit: RowFit) -> Array:
        """Return how far to move a bound outwards, so that a y which equals it counts as covered.

        That serves a fit which rests on one tied value. A fit that lands on different ones from sample to sample is
        beyond the theory, so the fraction of new rows that this affects is noted for a warning.
        """
        margin, copies = _TIE_WIDTHS * self._rows.width, self._rows.copies
        rests = fit.variance < margin**2
        if (tied := ~rests & (copies >= _MANY_COPIES)).any():
            inside = equations.dual_moments(fit.fitted, fit.kappa, fit.variance)[2]
            # A new y equals the fit if one of its copies was drawn, and the fit passes through that copy.
            is_hit = np.minimum(equations.n * copies / copies.size * inside, 1)
            self._tied_fraction = max(self._tied_fraction, float(np.mean(tied * is_hit)))
        return np.where(rests, margin, 0)

    @property
    def has_many_ties(self) -> bool:
        """Whether the fits so far equal a new y often enough to matter."""
        return self._tied_fraction > _FEW_TIES

    def warn_of_limits(self) -> None:
        """Warn where the points so far are known to be off."""
        N, d = self._rows.X.shape
        if self.has_many_ties:
            warn(
                f"rows repeat with the same y, and the fit equals about {self._tied_fraction:.0%} of new y "
                "exactly; the prediction counts only about half of those as covered, so the real coverage is higher",
                QRCoverageWarning,
            )
        if self._rows.is_wide:
            warn(
                f"{N} rows are few for {d} columns: they can be fitted more closely than new ones, so the predicted "
                "coverage may be a few points too good",
                SmallSampleWarning,
            )

    def _fits(self, point: Point) -> list[tuple[RowEquations, RowFit]]:
        rows, is_penalised = self._rows, point.is_penalised
        coordinates = rows.penalised if is_penalised else rows.plain
        N, d = rows.X.shape
        point.refuse_undetermined(rows.rank)
        if not is_penalised and rows.is_noiseless:
            raise NoSolutionError(
                f"is an exact linear function of the {rows.rank} independent columns on these {N} rows, so they "
                "show no noise to predict from",
                argument="y",
                remedies=["add a penalty or more rows", "give a noise in place of y"],
            )
        responses = rows.responses(self._smoothing(point) if rows.is_observed and point.n > N else 0.0)
        fits = []
        for tau in point.taus:
            equations = RowEquations(coordinates, responses, point.n, tau, *point.weights(d))
            kind = (tau, is_penalised, bool(point.l1))
            if (solved := equations.solve(self._starts.get(kind))) is None:
                raise point.not_converged()
            self._starts[kind] = solved[0]
            fits.append((equations, solved[1]))
        return fits

    def _smoothing(self, point: Point) -> Array:
        """Return the variance by which each observed y is blurred when n exceeds the size of the table."""
        N = len(self._rows.standardised)
        own = point._replace(n=N)
        if own not in self._own_variance:
            self._own_variance = {own: np.mean([fit.variance for _, fit in self._fits(own)], axis=0)}
        return _SMOOTHING * (1 - N / point.n) * self._own_variance[own]


def leverage_and_coverage(X: Array, y: Array, tau: float | None) -> tuple[Array, Array | None]:
    """Return each row's leverage, and its coverage under a plain fit at level τ to as many rows as the table has.

    The coverage is None if no level is given, or if the theory does not suit the table.
    """
    rows = TableRows(X, y, STANDARD_NORMAL, np.ones(y.size), None)
    solver, coverage = TableSolver(rows), None
    if tau is not None and not rows.is_wide:
        with suppress(NoSolutionError, ConvergenceError):
            coverage = np.asarray(solver.one_level(Point(y.size, (tau,), 0, 0))["row_coverage"])
    return rows.leverage, None if solver.has_many_ties else coverage
