"""What a coverage means, in words. Below τ = ½ a fit is a lower bound, which holds for the data above it."""

_DECIMALS = 10  # more than a coverage is accurate to


def bound_side(tau: float) -> str:
    """Say whether a fit at this level is an upper or a lower bound."""
    return "upper" if tau >= 0.5 else "lower"


def fraction_held(tau: float, coverage: float) -> float:
    """Return the fraction of new data for which the bound at level τ holds, if P(Y ≤ bound) is `coverage`."""
    return coverage if tau >= 0.5 else 1 - coverage


def percents(*fractions: float) -> list[str]:
    """Write percentages with the fewest decimals, but at least one, that tell them apart and from 100%."""
    distinct = {round(fraction, _DECIMALS) for fraction in (*fractions, 1.0)}
    digits = next(k for k in range(1, _DECIMALS) if len({f"{value:.{k}%}" for value in distinct}) == len(distinct))
    return [f"{fraction:.{digits}%}" for fraction in fractions]


def bias_in_words(tau: float, coverage: float) -> str:
    """Compare a coverage with its target, in a sentence that has no full stop yet."""
    wanted, held = fraction_held(tau, tau), fraction_held(tau, coverage)
    return (
        f"The fit {'undercovers' if held < wanted else 'overcovers'}: this {bound_side(tau)} bound "
        f"should hold for {100 * wanted:.10g}% of new data, and it holds for {percents(held, wanted)[0]}"
    )
