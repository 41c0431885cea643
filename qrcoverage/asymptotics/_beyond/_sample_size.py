"""`sample_size`: how many rows a coverage needs."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc

from qrcoverage._base import Array, Mask, Number, counts, levels, shows_progress
from qrcoverage.asymptotics._beyond._predict_sample import coverage_at_size, intercept_alone, predict_sample
from qrcoverage.asymptotics._beyond._sample_prediction import beta_shapes
from qrcoverage.asymptotics._saddle import Setting
from qrcoverage.model import NoSolutionError, Penalty

MOST_ROWS = 1e12
_TRIED = 48  # sizes in each round of the search; they are solved together, for little more than the cost of one
_EARLIER_SIZES = 200_000  # with d = 0, the sizes below a crossing that are each tried


@shows_progress
def sample_size(
    d: ArrayLike,
    tau: ArrayLike,
    coverage: ArrayLike,
    assurance: ArrayLike | None = None,
    *,
    penalty: Penalty | None = None,
    noise: object = None,
    signal: object = None,
) -> Number:
    """Return the least n at which a fit at level τ reaches a coverage, by `predict_sample`.

    A fit covers less than τ, so the wish must lie between τ and ½. As everywhere, the coverage is P(Y ≤ prediction): a
    lower bound at τ = 0.05 that should hold for 94% of new rows has `coverage=0.06`, and reaches it from above.

    With d = 0 the coverage is a saw-tooth in n, and a few larger n may fall short again. A strong penalty can also
    cover with very few rows, by removing the signal; the result is then the n from which on the wish stays met.

    The arguments broadcast, and the keywords are those of `predict`.

    Args:
        d: The number of features, not counting the intercept.
        tau: The level of the fit.
        coverage: The coverage to reach.
        assurance: None to reach it on average, or the share of training sets that must reach it.

    Raises:
        NoSolutionError: If no n is enough, because the wish is not short of τ.

    Examples:
        >>> import qrcoverage as qc
        >>> qc.sample_size(25, 0.95, 0.94), qc.sample_size(25, 0.95, 0.94, assurance=0.9)
        (1222, 2733)
    """
    d, wish = counts("d", d, 0), levels("coverage", coverage)
    share = np.array(np.nan) if assurance is None else levels("assurance", assurance)
    setting = Setting.parse(0, tau, penalty, noise, signal, d=d, coverage=wish, assurance=share)
    setting.refuse_unsolvable()
    d, wish, share = (np.broadcast_to(array, setting.shape).ravel() for array in (d, wish, share))
    for point in range(d.size):
        refuse_impossible(setting.tau[point], wish[point])
    n = np.array([_least_size(setting.take(np.array([i])), d[i], wish[i], share[i]) for i in range(d.size)])
    sizes = setting.shaped(n.astype(np.int64))
    # This warns if the theory is only rough at that size.
    predict_sample(sizes, setting.shaped(d), tau, penalty=penalty, noise=setting.noise, signal=setting.signal)
    return sizes


def refuse_impossible(tau: float, wish: float) -> None:
    """Raise unless a fit at level τ can be counted on for the coverage `wish`, given enough rows."""
    if tau < 0.5 < wish:
        raise ValueError(
            f"coverage is P(Y ≤ prediction), so for a lower bound it must be below 0.5, got {wish:g}; for a bound that "
            f"holds for {100 * wish:g}% of new rows write {1 - wish:g}"
        )
    if (wish >= tau) if tau >= 0.5 else (wish <= tau):
        side, further = ("below", "higher") if tau >= 0.5 else ("above", "lower")
        raise NoSolutionError(
            f"no number of rows can be counted on for the coverage {wish:g} at tau = {tau:g}: as n grows the coverage "
            f"only tends to tau, from {side}; fit at a {further} level, or use a correction"
        )


def _least_size(point: Setting, d: float, wish: float, assurance: float) -> float:
    """Narrow down the last size that falls short, on a grid that is drawn anew between it and the next."""
    tau, side = point.tau[0], 1 if point.tau[0] >= 0.5 else -1

    def is_met(n: Array) -> Mask:
        if d:
            at = replace(point.take(np.zeros(n.size, dtype=np.intp)), gamma=d / n)
            _, mean, sd, _ = coverage_at_size(at, n, np.full(n.size, d), strict=False)
        else:
            mean, sd = intercept_alone(n, np.array(tau))
        if np.isnan(assurance):
            return side * (mean - wish) >= 0
        below: Array = betainc(*beta_shapes(mean, sd), wish)
        return (1 - below if side > 0 else below) >= assurance

    short, enough = d * point.penalty.is_absent[0], MOST_ROWS
    if not is_met(np.array([enough]))[0]:
        raise NoSolutionError(
            f"the coverage {wish:.12g} at tau = {tau:g} needs more than {MOST_ROWS:g} rows; ask for less"
        )
    while enough - short > 1:
        n: Array = np.unique(np.rint(np.geomspace(short + 1, enough, _TRIED)))
        failed = np.flatnonzero(~is_met(n))
        short, enough = (n[failed[-1]], n[failed[-1] + 1]) if failed.size else (short, n[0])
    if d == 0:  # an earlier tooth may have reached it
        n = np.arange(max(1, enough - _EARLIER_SIZES), enough + 1)
        return float(n[np.argmax(is_met(n))])
    return float(enough)
