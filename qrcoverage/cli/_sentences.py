"""What a result means, in words. Below τ = ½ a fit is a lower bound, which errs by being too high."""

from typing import TYPE_CHECKING

from qrcoverage.asymptotics import IntervalPrediction, Prediction, SamplePrediction

if TYPE_CHECKING:
    from qrcoverage.estimators import Diagnosis

_NO_BIAS = 1e-9  # the accuracy of a coverage


def limit_meaning(p: Prediction) -> str:
    """Say what the bias of the limit means."""
    if abs(p.bias) < _NO_BIAS:
        return f"In the limit there is no bias: {100 * p.tau:g}% of new data fall below the fit, as intended."
    return f"{_verdict(p.tau, p.coverage)}."


def sample_meaning(s: SamplePrediction) -> str:
    """Say what a fit to n rows covers, on average and for most training sets."""
    low, high = sorted(_held(s.tau, end) for end in s.coverage_range(0.9))
    if abs(s.coverage - s.tau) < _NO_BIAS:
        mean = f"As intended, {100 * s.tau:g}% of new data fall below the fit"
    else:
        mean = _verdict(s.tau, s.coverage)
    ends = percents(low, high)
    return f"{mean} on average with n = {s.n:,} rows: between {ends[0]} and {ends[1]} for 90% of training sets."


def fit_meaning(found: "Diagnosis") -> str:
    """Say what the fit to a user's own rows covers."""
    tau = found.tau
    low, high = sorted(_held(tau, end) for end in found.coverage_interval())
    return (
        f"This {'upper' if tau >= 0.5 else 'lower'} bound should hold for {100 * _held(tau, tau):.10g}% of new data. A "
        f"plain fit to these {found.n:,} rows holds for about {_held(tau, found.loo_coverage):.1%}: between {low:.1%} "
        f"and {high:.1%}, with 95% confidence."
    )


def interval_meaning(p: IntervalPrediction) -> str:
    """Say what an interval covers, how long it is, and how often its ends cross."""
    wanted = p.upper_level - p.lower_level
    return (
        f"This interval should hold {100 * wanted:.10g}% of new data, and in the limit it holds "
        f"{percents(p.coverage, wanted)[0]}. Its ends cross at {p.crossing:.1%} of new rows, and its mean length is "
        f"{p.length / p.oracle_length:.3g} times the oracle's."
    )


def percents(*shares: float) -> list[str]:
    """Write shares as percentages, with the fewest decimals, but at least one, that tell them apart and from 100%."""
    distinct = {round(share, 10) for share in (*shares, 1.0)}
    digits = next(k for k in range(1, 10) if len({f"{share:.{k}%}" for share in distinct}) == len(distinct))
    return [f"{share:.{digits}%}" for share in shares]


def _held(tau: float, coverage: float) -> float:
    return coverage if tau >= 0.5 else 1 - coverage


def _verdict(tau: float, coverage: float) -> str:
    wanted, held = _held(tau, tau), _held(tau, coverage)
    return (
        f"The fit {'undercovers' if held < wanted else 'overcovers'}: this {'upper' if tau >= 0.5 else 'lower'} bound "
        f"should hold for {100 * wanted:.10g}% of new data, and it holds for {percents(held, wanted)[0]}"
    )


def setting_digits(value: float) -> str:
    """Six digits, or all of them for a level so near 1 that six would hide its distance from it."""
    return f"{value:.15g}" if 0.999 < value < 1 else f"{value:.6g}"
