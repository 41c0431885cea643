"""The rule that decides whether simulation agrees with a limit.

At a finite n a mean is off its limit by about b/n, with an unknown b. So the mean errors at the several n are fitted by
a + b/n, by weighted least squares, and the check passes if

    |a| ≤ z·se(a) + allowance.

z is Student's quantile for a two-sided 5·10⁻⁵, about 4.1, so that a suite of 200 true statements fails at most 1% of
the time. The allowance is two rows of the largest sample, 2/n, for fractions and duals, which move in steps of 1/n.

A distance has the limit 0 and shrinks like 1/√n, so it is fitted by a + b/√n and only a positive a counts against it.
An identity has no limit to take, and passes only if it holds in every trial.
"""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from scipy.special import stdtrit

from qrcoverage._base import Array

Kind: TypeAlias = Literal["fraction", "length", "distance", "identity"]
_FALSE_ALARM = 5e-5
_THEORY_ACCURACY = 1e-9  # relative
_ZERO_LENGTH, _ZERO_FRACTION = 1e-150, 1e-12  # errors that are only rounding; a length has no natural unit
_WELL_ABOVE = 1e3  # an error has a rate only if it is this many times the theory's own


@dataclass(frozen=True)
class Finding:
    """One quantity, held against its theory at several sample sizes.

    Attributes:
        quantity: What was measured.
        sizes: The sample sizes n.
        theory: The predicted value at each n. It varies only if γ·n has to be rounded to give d.
        estimates: The mean over trials at each n.
        standard_errors: The standard error of each mean.
        rms_errors: The root mean square distance of a single trial from the theory, at each n.
        rate: The slope of log `rms_errors` against log n, so −0.5 for the usual 1/√n. NaN if an error is zero.
        discrepancy: The difference from the theory, extrapolated to n = ∞.
        tolerance: The most that the rule allows for that difference.
        passed: The verdict.
    """

    quantity: str
    sizes: tuple[int, ...]
    theory: tuple[float, ...]
    estimates: tuple[float, ...]
    standard_errors: tuple[float, ...]
    rms_errors: tuple[float, ...]
    rate: float
    discrepancy: float
    tolerance: float
    passed: bool


def judge(quantity: str, kind: Kind, sizes: tuple[int, ...], samples: list[Array], theory: Array | float) -> Finding:
    """Apply the rule to the values of every trial at each n."""
    n, theory = np.array(sizes, dtype=float), np.broadcast_to(theory, len(sizes))
    trials = np.array([sample.size for sample in samples])
    means = np.array([sample.mean() for sample in samples])
    errors = np.array([sample.std(ddof=1) for sample in samples]) / np.sqrt(trials)
    rms = np.array([np.sqrt(np.mean((sample - limit) ** 2)) for sample, limit in zip(samples, theory, strict=True)])
    rounding = _THEORY_ACCURACY * np.abs(theory).max() + _ZERO_LENGTH
    rate = (
        np.polyfit(np.log(n), np.log(rms), 1)[0]
        if (rms > _WELL_ABOVE * rounding + _ZERO_FRACTION * (kind != "length")).all()
        else np.nan
    )

    if kind == "identity":
        discrepancy, tolerance = np.abs(means - theory).max(), 0.0
    else:
        # The weights come from the usual variance, 1/(n·trials). Estimated ones would be 1/0 for a rare event.
        root_weights = np.sqrt(n * trials)
        columns = np.column_stack([np.ones_like(n), n ** (-0.5 if kind == "distance" else -1)])
        extrapolation = np.linalg.pinv(columns * root_weights[:, None])[0] * root_weights
        discrepancy = extrapolation @ (means - theory)
        z = -stdtrit(trials.min() - 1, _FALSE_ALARM / 2)
        tolerance = z * np.linalg.norm(extrapolation * errors) + (rounding if kind == "length" else 2 / n.max())
    passed = bool((discrepancy if kind == "distance" else abs(discrepancy)) <= tolerance)
    theory_, means_, errors_, rms_ = (tuple(values.tolist()) for values in (theory, means, errors, rms))
    return Finding(
        quantity, sizes, theory_, means_, errors_, rms_, float(rate), float(discrepancy), float(tolerance), passed
    )
