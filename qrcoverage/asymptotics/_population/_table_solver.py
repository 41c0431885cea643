"""What one fit, or two, to n draws from a table do at each of its rows. Derived and observed, not proved.

Write ⟨·⟩ for the mean over the table, R for the Hessian of the ridge, and w for the mean of the fit. Row i has its own
κ_i and its own variance v_i of the fit. With Z_i = y_i − x_i·w + √v_i·g, η_i = clip(Z_i/κ_i, τ − 1, τ) and
p_i = P(τ − 1 < η_i < τ),

    H = n·⟨(p/κ)·x xᵀ⟩ + R,    G = n·⟨E η²·x xᵀ⟩,    n·⟨E η·x⟩ = R·w,
    κ_i = x_iᵀH⁻¹x_i,          v_i = x_iᵀH⁻¹G H⁻¹x_i.

For standard normal rows these are the paper's equations. An L1 penalty enters by expectation propagation.

Two fits have the covariance x_iᵀH1⁻¹·n·⟨E η1η2·x xᵀ⟩·H2⁻¹x_i at row i, and each row's E η1η2 depends on its own.
With an L1 term, the sites of expectation propagation add to the matrix in the middle.
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from qrcoverage._base._arguments import Array
from qrcoverage._base._refusals import warn
from qrcoverage._base._roots import Function
from qrcoverage._base._running import beat, one_blas_thread
from qrcoverage.asymptotics._numerics._normal import density
from qrcoverage.asymptotics._numerics._quadrature import angle_of
from qrcoverage.asymptotics._numerics._systems import Step, anderson
from qrcoverage.asymptotics._saddle._loss_side import dual_window
from qrcoverage.asymptotics._two_fits import Between, Clipped, either_side, product_of_duals, spread_of_gap
from qrcoverage.model import ConvergenceError, ElasticNet, NoSolutionError, QRCoverageWarning, SmallSampleWarning
from qrcoverage.model._mixture import STANDARD_NORMAL
from ._expectation_propagation import (
    LEAST_RIDGE,
    MOST_CHANGE,
    Cavity,
    Coefficients,
    Quadratic,
    Sites,
    cavity_step,
    with_paired_sites,
)
from ._population_prediction import Answers, Point
from ._population_rows import Coordinates, Responses, TableRows

_TOLERANCE = 1e-6  # of the root mean square change in log κ, log v and the fitted values; the coverage errs by less
_LONGEST_MOVE = 1.5  # in the same root mean square; the linearisation is poor beyond a factor of about e^1.5
# A rare category is often absent from n rows, and no equation then holds its coefficient. As in `fit` it should be 0,
# so rare columns get a ridge of this many rows' worth. Any other free direction gets a weaker prior, which is centred
# on the first guess, give or take a typical residual. Together they move the coverage of other rows by about 1e-5.
_RARE_RIDGE, _PRIOR = 0.1, 0.005
_WINDOW_PARTS = 8  # a residual may move by this part of its window, of width κ, before the linearisation suffers
# At the start, each tail of a field selects at most so many slopes for each row, and with at most this probability.
_FIRST_SELECTED, _MOST_FIRST_TAIL = 0.25, 0.45

_PAIR_TOLERANCE = 1e-6  # of the root mean square change in the angles

# Past the table's own size, its rows repeat in a training set, and the fit would come to rest on a few of their y. So
# each y is blurred by this fraction of the variance that a fit to the table itself has at its row, times 1 − N/n.
_SMOOTHING = 0.5
_TIE_WIDTHS = 8  # a fit that rests on tied values of y is within this many of their widths
_MANY_COPIES, _FEW_TIES = 5, 0.01  # so many copies of a row are no accident; ties in fewer new rows cost under 0.005


class RowFit(NamedTuple):
    """A solution: x_i·w, κ_i and v_i for each row, the moments of the coefficients, and `gain` = X·H⁻¹."""

    fitted: Array
    kappa: Array
    variance: Array
    coefficients: Coefficients
    gain: Array


@dataclass(frozen=True)
class RowEquations:
    """One point: n draws, a level, and a penalty l1·‖β‖₁ + l2·‖β‖² on the summed loss, in the user's units.

    The unknowns are log κ, log v and w, and with an L1 term also the `Cavity` of each slope.
    """

    coordinates: Coordinates
    responses: Responses
    n: float
    tau: float
    l1: float
    l2: float

    @one_blas_thread()
    def solve(self, start: Array | None = None) -> tuple[Array, RowFit] | None:
        """Return the unknowns and the solution, or None. `start` holds the unknowns of a nearby point."""
        with np.errstate(all="ignore"):
            found = None if start is None else anderson(self._step, start, _TOLERANCE, self._length)
            return found or anderson(self._step, self._first_guess(), _TOLERANCE, self._length)

    def _step(self, unknowns: Array) -> Step[RowFit]:
        """Pass the unknowns once through the equations, and return how they change."""
        beat()
        X = self.coordinates.X
        log_kappa, log_variance, w, cavity = self._split(unknowns)
        fitted, kappa, variance = X @ w, np.exp(log_kappa), np.exp(log_variance)

        loss = self._quadratic(w, fitted, kappa, variance)
        new = Coefficients.minimising(loss, Sites.matching(cavity, self._l1_weights) if self.l1 else None)
        gain = X @ new.inverse
        new_kappa = np.einsum("ij,ij->i", gain, X)  # x_iᵀH⁻¹x_i
        new_variance = np.einsum("ij,ij->i", gain @ new.gradient_covariance, gain)  # x_iᵀH⁻¹G H⁻¹x_i

        log_changes = np.log([new_kappa, new_variance]) - np.array([log_kappa, log_variance])
        log_changes = np.clip(log_changes, -MOST_CHANGE, MOST_CHANGE).ravel()
        shifts, damping = self._damped_shifts(new.mean - w, kappa, variance)
        change = np.concatenate([log_changes, damping * (new.mean - w)])
        residual = np.concatenate([log_changes, shifts]) / np.sqrt(len(X))
        if self.l1:
            cavity_change, cavity_residual = cavity_step(cavity, self._l1_weights, loss, new, damping)
            change, residual = np.r_[change, cavity_change], np.r_[residual, cavity_residual]
        return Step(change, residual, RowFit(fitted, kappa, variance, new, gain))

    def dual_moments(self, fitted: Array, kappa: Array, variance: Array) -> Array:
        """Return E η, E η² and p at each row."""
        tau, responses, table = np.array(self.tau), self.responses, np.empty((3, fitted.size))
        for rows in responses.blocks():
            mean, sd = responses.components(rows, fitted)
            eta = dual_window(mean, np.sqrt(sd**2 + variance[rows, None]), kappa[rows, None], tau)
            table[:, rows] = np.array([eta.clipped(1), eta.clipped(2), eta.powers[0]]) @ responses.weights
        return table

    def _quadratic(self, w: Array, fitted: Array, kappa: Array, variance: Array) -> Quadratic:
        """Return H, G and the right-hand side of Newton's step, H·w_new = H·w + n·⟨E η·x⟩ − R·w.

        The step is written for the new w itself, so that a coefficient near 0 keeps its digits.
        """
        X, unit = self.coordinates.X, self.coordinates.unit
        mean_eta, mean_square, inside = self.dual_moments(fitted, kappa, variance)
        draws = self.n / len(X)  # how often each row is drawn, on average
        prior = _PRIOR * min(self.tau, 1 - self.tau) / (unit * len(X))
        hessian = _weighted_gram(X, draws * inside / kappa + prior) + np.diag(self._ridge)
        descent = (draws * mean_eta + prior * (X @ self.coordinates.guess - fitted)) @ X - self._ridge * w
        return Quadratic(hessian, descent + hessian @ w, _weighted_gram(X, draws * mean_square + (prior * unit) ** 2))

    def _damped_shifts(self, move: Array, kappa: Array, variance: Array) -> tuple[Array, float]:
        """Measure a move of w at each row, in widths of that row's residual, and damp it to a root mean square of 1."""
        of_response = (self.responses.scale * self.responses.sds.min()) ** 2
        shifts = self.coordinates.X @ move / np.sqrt(variance + of_response + (kappa / _WINDOW_PARTS) ** 2)
        damping = 1 / max(float(np.sqrt(np.mean(shifts**2))), 1)
        return damping * shifts, damping

    @cached_property
    def _l1_weights(self) -> Array:
        return self.l1 / self.coordinates.scales[1:]

    @cached_property
    def _ridge(self) -> Array:
        """The diagonal of R."""
        scales, unit = self.coordinates.scales, self.coordinates.unit
        least = LEAST_RIDGE * self.l1 / scales + _RARE_RIDGE * min(self.tau, 1 - self.tau) * self.coordinates.rare
        return 2 * self.l2 / scales**2 + least / unit

    def _split(self, unknowns: Array) -> tuple[Array, Array, Array, Cavity]:
        N, columns = self.coordinates.X.shape
        log_kappa, log_variance, w, cavity = np.split(unknowns, [N, 2 * N, 2 * N + columns])
        return log_kappa, log_variance, w, Cavity(*np.split(cavity, 3))

    def _first_guess(self) -> Array:
        """Take the classical formulas for a normal noise, with κ and v in proportion to the leverage."""
        (X, _, w, unit, _), tau = self.coordinates, self.tau
        gamma = X.shape[1] / self.n
        interpolated = gamma / (1 + 2 * gamma) if self.l1 or self.l2 or gamma >= 1 else gamma
        coverage = tau - (tau - 0.5) * interpolated
        leverage = np.einsum("ij,ij->i", X, X) / X.shape[1]
        variance = unit**2 * 2 * interpolated / (1 - interpolated)
        noise_density = density(ndtri(coverage)) / np.sqrt(unit**2 + variance)
        w = w.copy()
        w[0] += np.median(self.responses.location - X @ w) + ndtri(coverage) * unit
        unknowns = [np.log(leverage * interpolated / noise_density), np.log(leverage * variance), w]
        if self.l1:
            # The fields start so narrow that no more slopes are selected than the rows can hold.
            tail = min(_FIRST_SELECTED / gamma, _MOST_FIRST_TAIL)
            field_sd = np.minimum(np.sqrt(self.n * tau * (1 - tau)), self._l1_weights / -ndtri(tail))
            precision = np.full(field_sd.size, self.n * noise_density)
            unknowns += Cavity(np.log(precision), np.zeros(field_sd.size), np.log(field_sd))
        return np.concatenate(unknowns)

    def _length(self, move: Array) -> float:
        log_kappa, log_variance, *_ = self._split(move)
        return float(np.sqrt(np.mean(log_kappa**2 + log_variance**2))) / _LONGEST_MOVE


def _weighted_gram(X: Array, weights: Array) -> Array:
    """Return Σ_i weights_i·x_i x_iᵀ for weights that are not negative."""
    scaled = X * np.sqrt(weights)[:, None]
    return scaled.T @ scaled


def _row_angles(lower: tuple[RowEquations, RowFit], upper: tuple[RowEquations, RowFit]) -> Array | None:
    """Return the angle between the errors of the two fits at each row, or None if the iteration fails."""
    (equations, one), (_, two) = lower, upper
    X, responses, N = equations.coordinates.X, equations.responses, one.fitted.size
    products = [(rows, _product(responses, rows, lower, upper)) for rows in responses.blocks()]
    norms, slopes = np.sqrt(one.variance * two.variance), X.shape[1] - 1 if equations.l1 else 0
    weights = np.r_[np.full(N, N**-0.5), np.full(slopes, max(slopes, 1) ** -0.5)]

    def step(angles: Array) -> Step[None]:
        of_rows, of_fields = np.split(np.clip(angles, 0, np.pi), [N])
        duals = np.concatenate([product(of_rows[rows], np.arange(of_rows[rows].size)) for rows, product in products])
        of_loss = (X.T * (duals * equations.n / N)) @ X
        G, field_correlations = with_paired_sites(one.coefficients, two.coefficients, of_loss, of_fields)
        covariance = np.einsum("ij,ij->i", one.gain @ G, two.gain)
        change = angle_of(np.r_[covariance / norms, field_correlations]) - angles
        return Step(change, change * weights, None)

    with np.errstate(all="ignore"):
        found = anderson(
            step, np.full(weights.size, np.pi / 2), _PAIR_TOLERANCE, lambda move: float(np.abs(move).max())
        )
    return None if found is None else np.clip(found[0][:N], 0, np.pi)


def _product(responses: Responses, rows: slice, *ends: tuple[RowEquations, RowFit]) -> Function:
    duals = []
    for equations, fit in ends:
        mean, s = responses.components(rows, fit.fitted)
        duals.append(Clipped(np.full(len(mean), equations.tau), mean, np.sqrt(fit.variance[rows]), fit.kappa[rows]))
    return product_of_duals(responses.weights, s, *duals)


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
        angles, responses = _row_angles(lower, upper), lower[0].responses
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
        return float(max((rows.scales.size if point.penalty.l2 else rows.rank) - absent, 0) / rows.varies.size)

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

    def warn_of_limits(self, *, coverage_only: bool = False) -> None:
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
            kind = (tau, is_penalised, bool(point.penalty.l1))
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
            coverage = np.asarray(solver.one_level(Point(y.size, (tau,), ElasticNet(0, 0)))["row_coverage"])
    return rows.leverage, None if solver.has_many_ties else coverage
