"""A setting to check, and the default suite of them."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass

from qrcoverage._base import InvalidValueError, integer, level, real_number
from qrcoverage.asymptotics import Prediction, predict
from qrcoverage.model import L1, L2, GaussianMixture, Penalty


@dataclass(frozen=True, eq=False)
class Scenario:
    """A setting at which to hold the theory against simulation.

    Attributes:
        gamma: The aspect ratio d/n.
        tau: The quantile level.
        penalty: As in `predict`.
        noise: As in `predict`.
        signal: As in `predict`.
        intercept: The fixed intercept for the check of Theorem 4.2. By default it lies half of M_u beyond
            the fitted one. The other checks fit the intercept.
        design: As in `simulate`.
        name: A label for the report.
        checks: The checks to run, as "Theorem 4.1" or by their keys in `CHECKS`. All of them by default.
        sizes: At least two sample sizes. By default 200, 400 and 800, and 1,600 too unless the run is quick; divided
            by γ if that is over 1.
        trials: The number of trials at each size. By default that falls with the size.
        theory: What is on trial: `predict`, or a function with the same arguments that returns a `Prediction`.
            The spread and the joint limit are derived from what it returns.
    """

    gamma: float
    tau: float
    _: KW_ONLY
    penalty: Penalty | None = None
    noise: object = None
    signal: object = None
    intercept: float | None = None
    design: str = "gaussian"
    name: str = ""
    checks: Sequence[str] | None = None
    sizes: Sequence[int] | None = None
    trials: int | None = None
    theory: Callable[..., Prediction] = predict

    def __post_init__(self) -> None:
        if real_number("gamma", self.gamma) <= 0:
            raise InvalidValueError(f"must be positive, got {self.gamma}", argument="gamma")
        level("tau", self.tau)
        if self.intercept is not None:
            real_number("intercept", self.intercept)
        if self.sizes is not None and len({integer("each of sizes", n, 10) for n in self.sizes}) < 2:
            raise InvalidValueError(f"sizes must hold at least two different sample sizes, got {self.sizes}")
        if self.trials is not None:
            integer("trials", self.trials, 5)
        if not self.name:
            penalty = "no penalty" if self.penalty is None else self.penalty
            object.__setattr__(self, "name", f"gamma {self.gamma:g}, tau {self.tau:g}, {penalty}")


_LIMITS = (
    "thm:main_asym_consistency", "corr:loo_cov_consistency", "corr:quantile_consistency", "thm:primal_convergence",
    "prop:norm_conv",
)  # fmt: skip
_FIXED, _TWO_ATOMS = "thm:add_adj_high_dim", "prop:M_u_is_0"
_SIGNS, _EQUIVALENCE = "prop:initial_loo_comparison", "thm:loo_equivalence"
_BEYOND = ("spread", "binomial_loo_error", "interval")
_COEFFICIENTS = ("coefficient_law", "correlated_rows")
_ADJUSTED = ("adjusted_level", "adjusted_intercept")


def default_suite() -> list[Scenario]:
    """Return the scenarios that `validate` runs when it is given none."""
    from scipy import stats

    sparse = GaussianMixture([0.9, 0.1], [0, 0], [0, 10**0.5])
    skewed = GaussianMixture([0.7, 0.3], [-0.5, 1.2], [0.5, 1.5])
    return [
        Scenario(
            0.3,
            0.9,
            name="no penalty",
            checks=(*_LIMITS, _FIXED, _TWO_ATOMS, _SIGNS, _EQUIVALENCE, "best_correction", "dual_threshold"),
        ),
        Scenario(0.05, 0.9, name="no penalty, gamma 0.05", checks=_ADJUSTED),
        Scenario(
            0.3, 0.9, penalty=L1(0.3), signal=sparse, name="L1, sparse signal", checks=(*_LIMITS, _SIGNS, _EQUIVALENCE)
        ),
        Scenario(0.3, 0.9, penalty=L2(0.1), name="L2", checks=(*_LIMITS, _FIXED, _SIGNS, *_ADJUSTED, "dual_threshold")),
        Scenario(
            0.2, 0.2, noise=stats.t(5), name="Student noise, tau 0.2", checks=(*_LIMITS, _TWO_ATOMS, _EQUIVALENCE)
        ),
        Scenario(0.8, 0.9, name="gamma 0.8", checks=_LIMITS),
        Scenario(2, 0.9, penalty=L2(0.05), name="L2, gamma 2", checks=_LIMITS),
        Scenario(0.3, 0.9, design="rademacher", name="Rademacher design", checks=_LIMITS),
        Scenario(0.3, 0.9, name="past the paper, no penalty", checks=_BEYOND),
        Scenario(0.2, 0.8, penalty=L2(0.1), noise=skewed, name="past the paper, L2, skewed noise", checks=_BEYOND),
        Scenario(
            2,
            0.9,
            penalty=L1(0.3),
            signal=sparse,
            name="past the paper, L1, gamma 2",
            checks=["interval"],
            sizes=(100, 200),
        ),
        Scenario(0.3, 0.9, penalty=L1(0.3), signal=sparse, name="past the paper, coefficients", checks=_COEFFICIENTS),
        Scenario(0.5, 0.9, noise=skewed, name="past the paper, slopes, gamma 0.5", checks=["slope_pvalues"]),
    ]
