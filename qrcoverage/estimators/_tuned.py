"""What the tuned estimators share: make a grid of penalties, walk it, choose a result, and report the search."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from qrcoverage._base._arguments import Array, ArrayLike, brief, choice
from qrcoverage._base._refusals import InvalidTypeError, InvalidValueError, Remedy, warn
from qrcoverage._base._running import ProgressBar, in_threads, one_blas_thread
from qrcoverage._base._summaries import centred_columns
from qrcoverage._base._tables import as_weights
from qrcoverage.model import L2, CoverageWarning, Penalty, pinball_loss
from qrcoverage.model._enough_rows import undetermined
from qrcoverage.model._penalties import is_absent
from qrcoverage.solvers._certified_solve import redundant_columns, warn_redundant
from qrcoverage.solvers._task import Data, has_plain_fit, typical_size
from ._composition import QuantileTags
from ._counting import CalibrationRows, merge_copies, warn_if_too_few
from ._metrics import largest_imbalance
from ._regressor import QuantileEstimator, mirrored
from ._search import FEWEST_GAPS, Attempt, Balance, Goal, highest_level, loo_coverage_of

Penalties = str | Sequence[Penalty | None]

# The paper's grid of per-sample ridge strengths, for standardised data. It then widens in steps that are about as far
# apart as its own first ones, up to a strength of 5,000, at which the fit is a constant.
_ALPHAS = np.linspace(0.0, 0.1, 21)
_GROWTH = 1.4
_WIDENINGS = 32
_LARGE = 1_000_000  # entries of X, at which a search takes seconds
_NORMAL_IQR = 1.349  # the interquartile range of a standard normal

_WAVE = 3  # penalties that are tuned at once on a large table. A longer wave would start too far from its end.
# Past its least value, the multiaccuracy error grows with the ridge. On a large table, "auto" stops once so many
# penalties in a row have so many times the best.
_PATIENCE, _HOPELESS = 3, 1.5

# A loss is as good as the least if it exceeds it by this fraction plus so many rows' worth, which is its noise.
_AS_GOOD, _AS_GOOD_ROWS = 0.05, 6
# Multiples of the least loss of any penalty. Coverage that costs the first gets a warning, and the second is given up.
_COSTLY, _RUINOUS = 2.5, 5.0
_OUTLYING, _EXCESS = 10, 0.3  # in typical residuals: an outlier, and about how far a missed row lies above a bound
_ROUNDING = 1e-9  # of the scale of y: a loss that is 0
_USE_RESIDUAL = Remedy("use {}, which covers without shrinking", "ResidualQuantileRegressor")


@dataclass(frozen=True)
class Grid:
    """The rows (X − centre)/scale with their y, and the penalties to try on them.

    Attributes:
        penalties: Those that are always tried.
        reserve: Stronger ones, to be tried in turn for as long as they may help.
        balance: The groups that each get a level of their own, if any.
    """

    data: Data
    centre: Array
    scale: Array
    y_scale: float
    penalties: list[Penalty | None]
    reserve: list[Penalty]
    balance: Balance | None = None

    @property
    def is_large(self) -> bool:
        """Whether a search takes seconds, and so is worth threads and short cuts."""
        return self.data.X.size >= _LARGE

    @cached_property
    def column_sums(self) -> Array:
        """The weighted sums of |X| down its columns."""
        return np.asarray(self.data.weights @ np.abs(self.data.X))


def make_grid(data: Data, penalties: Penalties, centred: bool | None) -> Grid:
    """Prepare a search. "auto" scales the columns; a list is used on them as given.

    Args:
        data: The rows as the user gave them.
        penalties: The argument of the estimator.
        centred: Whether to centre the columns. None does so for "auto" only.
    """
    X, (n, d) = data.X, data.X.shape
    is_auto, y_scale = isinstance(penalties, str), _interquartile_scale(data)
    deviations, mean, sd, varies = centred_columns(X, data.weights)
    centre, scale = np.zeros(d), np.ones(d)
    if is_auto if centred is None else centred:
        centre, X = mean, deviations
    if isinstance(penalties, str):
        choice("penalties, if not a list,", penalties, ("auto",))
        scale = np.where(varies, sd, np.where(mean == 0, 1.0, np.abs(mean)))
        X = X / scale
        alphas = np.append(_ALPHAS, _ALPHAS[-1] * _GROWTH ** np.arange(1, _WIDENINGS + 1))
        ridges: list[Penalty] = [L2(alpha * data.weights.sum() / (d * y_scale)) for alpha in alphas[1:]]
        given, reserve = [None, *ridges[:-_WIDENINGS]], ridges[-_WIDENINGS:]
    else:
        given, reserve = _checked_list(penalties), []

    usable = [penalty for penalty in given if not is_absent(penalty) or has_plain_fit(data)]
    if not usable:
        raise undetermined(n, d, [Remedy(f"penalties={given!r} offers none, so use {{}}", "penalties", "auto")])
    return Grid(Data(X, data.y, data.weights), centre, scale, y_scale, usable, reserve)


def _interquartile_scale(data: Data) -> float:
    """Estimate the standard deviation of y, which is the unit of the paper's grid and not that of `robust_scale`."""
    lower, median, upper = np.quantile(data.y, [0.25, 0.5, 0.75])
    distances = np.abs(data.y - median)
    return float(
        (upper - lower) / _NORMAL_IQR or (np.median(distances[distances > 0]) if distances.any() else data.y_spread)
    )


def _checked_list(penalties: object) -> list[Penalty | None]:
    allowed = "penalties must be 'auto' or a list of penalties, such as [None, L2(0.1)]"
    if not isinstance(penalties, Sequence | np.ndarray) or not all(
        penalty is None or isinstance(penalty, Penalty) for penalty in penalties
    ):
        raise InvalidTypeError(f"{allowed}, got {brief(penalties)}")
    if not len(penalties):
        raise InvalidValueError(f"{allowed}, got an empty list")
    return list(penalties)


class Loss(NamedTuple):
    """An estimate of the pinball loss on new rows, and the same with outliers pulled in, which serves as its unit."""

    mean: float
    typical: float

    @classmethod
    def of(cls, attempt: Attempt, grid: Grid, goal: Goal) -> Self:
        """Use generalised cross-validation, in which each row that the fit passes through is a degree of freedom.

        That misses the cost of undercoverage, which no training residual shows, so it is added.
        """
        data, n, solution = grid.data, grid.data.y.size, attempt.result.solution
        residuals = np.where(solution.on_fit, 0, data.y - solution.beta0 - data.X @ solution.beta)
        spare = n - min(np.count_nonzero(solution.on_fit), np.count_nonzero(solution.beta) + 1)
        if not spare:
            return cls(np.inf, np.inf)
        size, level = typical_size(residuals), min(goal.coverage, highest_level(n))
        both = np.array([residuals, residuals.clip(-_OUTLYING * size, _OUTLYING * size)])
        whole, typical = np.average(pinball_loss(both, level), axis=1, weights=data.weights)
        inflated = typical * (n / spare) ** 2 + _EXCESS * size * max(-attempt.surplus / goal.rows, 0)
        return cls(whole - typical + inflated, max(inflated, _ROUNDING * grid.y_scale))

    def relative_to(self, least: Loss) -> float:
        """Return how many times as large as the least it is. Outliers add the same to both, and so do not count."""
        if self.mean <= least.mean or self.mean == np.inf:
            return 1.0 if self.mean <= least.mean else np.inf
        excess = self.mean - least.mean
        return 1 + excess / max(least.typical, self.typical - excess)  # the first is tiny for a fit beside many ties


@dataclass(frozen=True, slots=True)
class Candidate:
    """What is kept of the best attempt for one penalty. It holds no n numbers.

    It is in terms of the grid's data, in which y may be mirrored, except that `coverage` is P(Y ≤ prediction).
    `by_group` has the mean level and that coverage for each balanced group.
    """

    penalty: Penalty | None
    level: float
    beta0: float
    beta: Array
    coverage: float
    distance: float
    reached: bool
    multiaccuracy: float
    loss: Loss
    fits: int
    redundant: tuple[int, ...]
    by_group: list[tuple[float, float]]

    @classmethod
    def of(cls, attempt: Attempt, grid: Grid, goal: Goal) -> Self:
        """Summarise an attempt."""
        solution = attempt.result.solution
        return cls(
            attempt.penalty,
            attempt.result.task.tau,
            solution.beta0,
            solution.beta,
            loo_coverage_of(attempt, goal),
            goal.distance(attempt.surplus),
            goal.is_reached(attempt.surplus),
            largest_imbalance(grid.data.X, grid.column_sums, grid.data.weights * (attempt.covered - goal.coverage)),
            Loss.of(attempt, grid, goal),
            attempt.fits,
            redundant_columns(attempt.result),
            [
                (float(np.sum(own.counts * attempt.result.task.levels) / own.rows), loo_coverage_of(attempt, own))
                for own in (grid.balance.goals if grid.balance else [])
            ],
        )

    def sort_key(self) -> tuple[float, float]:
        """Return the key whose least value wins. It is rounded so that rounding errors cannot break a tie."""
        return 0.0 if self.reached else round(self.distance, 6), round(self.multiaccuracy, 10)


class TunedEstimator(QuantileEstimator):
    """A linear quantile whose settings are tuned on the dual leave-one-out coverage."""

    penalties: Penalties
    # For a subclass without these settings, and an estimator that was stored before they existed.
    assurance: float | None = None
    n_jobs: int | None = None
    progress: bool | None = None

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Search the settings and keep the best. Warn if even that one is more than 1/n from the target coverage.

        Args:
            X: The features. Copies of a row are found, and left out together.
            y: The targets.
            sample_weight: How much each row counts in the population to be covered, as survey or importance weights
                do. Only ratios matter. A row is left out with all its weight.
        """
        data, tau, sign = self._upper_problem(X, y)
        weights = as_weights(sample_weight, data.y.size)
        used = weights[weights > 0] / weights.max()
        if sample_weight is not None:
            data = Data(data.X[weights > 0], data.y[weights > 0], used / used.mean())
        data = merge_copies(data)[0]
        self._note_region(data)
        goal = Goal.of(tau, sign, data.weights, self.assurance)
        grid = self._grid(data, goal)
        with one_blas_thread(), ProgressBar(len(grid.penalties), "penalties", self.progress) as bar:
            candidates, chosen = self._explore(grid, goal, self._attempts(grid, goal, bar))

        slopes = np.array([candidate.beta for candidate in candidates]) / grid.scale
        intercepts = sign * (np.array([candidate.beta0 for candidate in candidates]) - slopes @ grid.centre)
        self.search_ = pd.DataFrame(
            {
                "penalty": pd.Series([candidate.penalty for candidate in candidates], dtype=object),
                "level": [mirrored(candidate.level, sign) for candidate in candidates],
                "intercept": intercepts,
                "loo_coverage": [candidate.coverage for candidate in candidates],
                "multiaccuracy": [candidate.multiaccuracy for candidate in candidates],
                "reached": [candidate.reached for candidate in candidates],
                "chosen": np.arange(len(candidates)) == chosen,
                "fits": [candidate.fits for candidate in candidates],
                "loss": [candidate.loss.mean for candidate in candidates],
            }
        )
        best = candidates[chosen]
        self.intercept_, self.coef_ = float(intercepts[chosen]), sign * slopes[chosen]
        self.penalty_, self.feature_scale_ = best.penalty, grid.scale
        self.level_, self.loo_coverage_ = mirrored(best.level, sign), best.coverage
        self.balance_ = None
        if grid.balance:
            levels, coverages = zip(*best.by_group, strict=True)
            self.balance_ = pd.DataFrame(
                {
                    "rows": grid.balance.members.sum(axis=0).astype(int),
                    "level": [mirrored(level, sign) for level in levels],
                    "loo_coverage": coverages,
                },
                index=pd.Index(grid.balance.names, name="group"),
            )

        warn_redundant(best.redundant, self._feature_names())
        warn_if_too_few(int(goal.rows), self.quantile, "rows" if goal.rows == used.size else "effective rows")
        self._warn_of_the_choice(candidates, best, grid, goal)
        return self

    def _warn_of_the_choice(self, candidates: list[Candidate], best: Candidate, grid: Grid, goal: Goal) -> None:
        target, least = f"{mirrored(goal.coverage, goal.sign):.6g}", min(c.loss for c in candidates)
        cost = min((c.loss.relative_to(least) for c in candidates if c.reached), default=np.nan)
        kept = f"which is kept, has a leave-one-out coverage of {self.loo_coverage_:.4g}; search_ lists the others"
        if cost > _COSTLY:
            outcome = "One of them is kept" if best.reached else f"The closest with a sane loss, {kept}"
            warn(
                f"Only penalties that shrink a strong signal reach the target coverage {target}, at {cost:.3g} times "
                f"the least pinball loss or more. {outcome}",
                CoverageWarning,
                remedies=[_USE_RESIDUAL],
            )
        elif not best.reached:
            hint = "" if isinstance(self.penalties, str) else " Stronger penalties, or penalties='auto', may reach it."
            where = " in every group" if grid.balance else ""
            warn(
                f"No setting reached the target coverage {target} to within 1/n{where}. The closest, {kept}.{hint}",
                CoverageWarning,
            )

    def __qrcoverage_tags__(self) -> QuantileTags:
        return QuantileTags(calibration_rows=lambda n: CalibrationRows(n, FEWEST_GAPS, total=int))

    def _grid(self, data: Data, goal: Goal) -> Grid:
        return make_grid(data, self.penalties, centred=None)

    def _explore(self, grid: Grid, goal: Goal, attempts: Iterator[Attempt]) -> tuple[list[Candidate], int]:
        """Tune at each penalty, widening the grid while none succeeds or the best is last. Return the best's place."""
        candidates: list[Candidate] = []
        for place, attempt in enumerate(attempts):
            candidates.append(Candidate.of(attempt, grid, goal))
            chosen = self._choose(candidates, goal)
            if any(candidate.reached for candidate in candidates) and chosen < place:
                best = candidates[chosen]
                latest = [candidate.multiaccuracy for candidate in candidates[-_PATIENCE:]]
                is_hopeless = grid.is_large and grid.reserve and min(latest) > _HOPELESS * best.multiaccuracy
                if is_hopeless or place + 1 >= len(grid.penalties):
                    break
        return candidates, chosen

    def _choose(self, candidates: list[Candidate], goal: Goal) -> int:
        """Return the place of the best by the paper's rule, among those whose loss is about the least that covers."""
        least = min(candidate.loss for candidate in candidates)
        allowed = [k for k, c in enumerate(candidates) if c.reached and c.loss.relative_to(least) <= _RUINOUS]
        if allowed:
            least, most = min(candidates[k].loss for k in allowed), 1 + _AS_GOOD + _AS_GOOD_ROWS / goal.rows
        else:
            allowed, most = list(range(len(candidates))), _COSTLY
        sane = (k for k in allowed if candidates[k].loss.relative_to(least) <= most)
        return min(sane, key=lambda k: candidates[k].sort_key())

    def _attempts(self, grid: Grid, goal: Goal, bar: ProgressBar) -> Iterator[Attempt]:
        """Yield the best attempt at each penalty in turn, for as long as the caller asks.

        On a large table the penalties go in waves, each of which starts from the end of the last. The waves do not
        depend on the number of threads, and so neither do the results.
        """
        penalties, done, previous = [*grid.penalties, *grid.reserve], 0, None
        while done < len(penalties):
            # No start from an unpenalised fit suits a ridge, so the first two go alone.
            wave = penalties[done : done + (_WAVE if grid.is_large and done >= 2 else 1)]
            attempts = in_threads(partial(self._tune, grid, goal, previous=previous), wave, self.n_jobs, "wave", None)
            done, previous = done + len(wave), attempts[-1]
            bar.total = max(len(grid.penalties), done)
            bar.update(len(wave))
            yield from attempts

    def _tune(self, grid: Grid, goal: Goal, penalty: Penalty | None, previous: Attempt | None) -> Attempt:
        """Return the best attempt at one penalty, given the best at the penalty before."""
        raise NotImplementedError
