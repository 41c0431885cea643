"""The sentences that say what a prediction for a single point means."""

from qrcoverage._base import bias_in_words, fraction_held, percents

_NO_BIAS = 1e-9  # the accuracy of a coverage
_NEARLY_ONE = 0.999  # six digits of a higher level would leave fewer than three of its distance from 1


def limit_in_words(tau: float, coverage: float) -> str:
    """Say what the bias of the limit means."""
    if abs(coverage - tau) < _NO_BIAS:
        return f"In the limit there is no bias: {100 * tau:g}% of new data fall below the fit, as intended."
    return f"{bias_in_words(tau, coverage)}."


def sample_in_words(n: int, tau: float, coverage: float, central_range: tuple[float, float]) -> str:
    """Say what a fit to n rows covers on average, and the range that holds for 90% of training sets."""
    low, high = percents(*sorted(fraction_held(tau, end) for end in central_range))
    if abs(coverage - tau) < _NO_BIAS:
        mean = f"As intended, {100 * tau:g}% of new data fall below the fit"
    else:
        mean = bias_in_words(tau, coverage)
    return f"{mean} on average with n = {n:,} rows: between {low} and {high} for 90% of training sets."


def interval_in_words(target: float, coverage: float, crossing: float, relative_length: float) -> str:
    """Say what an interval covers, how often its ends cross, and how its length compares with the oracle's."""
    return (
        f"This interval should hold {100 * target:.10g}% of new data, and in the limit it holds "
        f"{percents(coverage, target)[0]}. Its ends cross at {crossing:.1%} of new rows, and its mean length is "
        f"{relative_length:.3g} times the oracle's."
    )


def setting_digits(value: float) -> str:
    """Write a level or an intercept to six digits, or to all of them for a level that is next to 1."""
    return f"{value:.15g}" if _NEARLY_ONE < value < 1 else f"{value:.6g}"
