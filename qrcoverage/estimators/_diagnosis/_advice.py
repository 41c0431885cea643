"""Whether a diagnosis calls for a correction, and the reasons in words."""

from collections.abc import Sequence

from qrcoverage._base import fraction_held
from qrcoverage.asymptotics import coverage_ceiling
from qrcoverage.estimators._diagnosis._diagnosis_result import Diagnosis
from qrcoverage.model._internal import fewest_rows

BEST_CORRECTION = "ResidualQuantileRegressor"  # by benchmarks/intervals.py
_NEGLIGIBLE = 0.1  # a bias below this fraction of the smaller tail turns 10% of misses into 9% to 11%
_SIGNIFICANT, _SURPRISING = 2, 3  # standard errors


def advise(found: Diagnosis, copies: int, has_groups: bool) -> tuple[str | None, str]:
    """Return the `correction` and the `advice` for the figures in a diagnosis."""
    tau, measured, error = found.tau, found.loo_coverage, found.standard_error
    negligible = _NEGLIGIBLE * min(tau, 1 - tau)
    margin = max(negligible, _SIGNIFICANT * error)
    if found.tied_fraction:
        is_biased = not measured - found.tied_fraction - margin <= tau <= measured + margin
    else:
        is_predicted = abs(found.predicted_coverage - tau) > negligible
        is_biased = is_predicted or abs(measured - tau) > margin or _rows(found) < fewest_rows(tau)

    sentences = []
    if copies:
        sentences.append(f"{copies:,} rows are copies of others, and each was left out together with its original.")
    if has_groups:
        sentences.append("Whole groups were left out, so the measured coverage is that of a row from a new group.")
    if found.tied_fraction:
        sentences.append(_ties(found, is_biased))
    if is_biased:
        sentences.append(_correction(found, has_groups))
    if not found.tied_fraction:
        sentences += [] if is_biased else ["The bias is negligible: QuantileRegressor will do."]
        if found.loo_ambiguous > found.n * error:
            sentences.append(f"Ties leave {found.loo_ambiguous} rows undecided, so the leave-one-out figure is rough.")
        elif abs(measured - found.predicted_coverage) > _SURPRISING * error:
            sentences.append(
                "Theory and data disagree; trust the data, since the theory assumes i.i.d. Gaussian features and noise."
            )
    return BEST_CORRECTION if is_biased else None, " ".join(sentences)


def advice_without_plain_fit(n: int, d: int, tau: float) -> str:
    """Say what to do with a table that has too many features for an unpenalised fit."""
    return (
        f"With {d:,} features and only {n:,} rows, a plain fit passes through every row and says nothing of new ones. "
        f"Use {BEST_CORRECTION}(quantile={tau:g}), which tunes a penalty, or keep fewer features."
    )


def outlook_in_words(tau: float, sizes: Sequence[int], coverages: Sequence[float]) -> str:
    """Put the result of `coverage_with_more_rows` into a sentence."""
    pairs = zip(sizes, coverages, strict=True)
    outlook = ", ".join(f"{fraction_held(tau, coverage):.1%} with {n:,}" for n, coverage in pairs)
    return f"With more rows, a plain fit is predicted to hold for about {outlook}."


def _rows(found: Diagnosis) -> int:
    return int(found.effective_rows or found.n)


def _ties(found: Diagnosis, is_biased: bool) -> str:
    at_or_below, tied = found.loo_coverage, found.tied_fraction
    facts = (
        f"Ties put {tied:.0%} of the targets exactly on the fit, so P(Y ≤ prediction) is about {at_or_below:.2f} while "
        f"P(Y < prediction) is about {max(at_or_below - tied, 0):.2f}. The theory assumes no ties, and does not apply."
    )
    if is_biased:
        return facts
    return (
        f"{facts} The level {found.tau:g} falls within that jump, so no correction can come closer; count a target "
        "that equals the bound as covered."
    )


def _correction(found: Diagnosis, has_groups: bool) -> str:
    tau, upper = found.tau, max(found.tau, 1 - found.tau)
    advice = f"The plain fit is biased: use {BEST_CORRECTION}(quantile={tau:g}), which measures best on real tables."
    if _rows(found) < fewest_rows(tau):
        noun = "rows" if _rows(found) == found.n else "effective rows"
        return f"{advice} With {_rows(found)} {noun}, though, no correction can reach so extreme a level."
    if has_groups:
        return f"{advice} Give it the same groups."
    advice += " The paper's method is LevelAdjustedRegressor."
    if found.gamma < 1 and coverage_ceiling(found.gamma, upper) > upper:
        return f"{advice} In theory a change of level is enough for it here, so penalties=[None] may do."
    return f"{advice} Keep its ridge penalties: in theory no change of level alone is enough here."
