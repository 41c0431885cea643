"""Read the text of --noise and --signal."""

import difflib
from collections.abc import Iterable

import numpy as np
from typer import BadParameter

from qrcoverage._base import InvalidValueError
from qrcoverage.cli._numbers import number
from qrcoverage.model import GaussianMixture

# Everyday names, in lower case and letters only, for those of scipy.stats.
_SCIPY_NAMES = {
    "normal": "norm", "gauss": "norm", "gaussian": "norm", "student": "t", "studentt": "t", "studentst": "t",
    "lognormal": "lognorm", "exponential": "expon", "exp": "expon", "doubleexponential": "laplace",
    "chisquare": "chi2", "chisquared": "chi2", "skewnormal": "skewnorm", "halfnormal": "halfnorm",
    "gumbel": "gumbel_r", "weibull": "weibull_min", "triangular": "triang", "binomial": "binom",
}  # fmt: skip
# SciPy has no default for these shapes, but the names have a standard meaning.
_USUAL_SHAPES = {"lognorm": {"s": 1.0}}


def signal(text: str | None) -> object:
    """Read --signal, which has two forms beside those of --noise."""
    name, _, parameter = (text or "").strip().lower().partition(":")
    if name == "zero" and not parameter:
        return GaussianMixture([1], [0], [0])
    if name != "sparse":
        return distribution("--signal", text, others=("zero", "sparse"))
    try:
        fraction = number(parameter)
    except BadParameter:
        fraction = np.nan
    if not 0 < fraction <= 1:
        raise InvalidValueError(f"--signal must be sparse:FRACTION with a FRACTION above 0 and at most 1, got {text!r}")
    return GaussianMixture([1 - fraction, fraction], [0, 0], [0, fraction**-0.5])


def distribution(option: str, text: str | None, others: Iterable[str] = ()) -> object:
    """Read NAME:PARAMETERS. Every parameter is passed by name, so that the distribution prints as what it is."""
    if text is None:
        return None
    typed, _, parameters = text.partition(":")
    key = _key(_SCIPY_NAMES.get(_key(typed), typed))
    if key == "norm" and not parameters:
        return None
    from scipy import stats

    families = {_key(n): f for n, f in vars(stats).items() if isinstance(f, stats.rv_continuous | stats.rv_discrete)}
    if key not in families:
        known = [*(family.name for family in families.values()), *_SCIPY_NAMES, *others]
        near = difflib.get_close_matches(typed.lower(), known, n=1)
        raise InvalidValueError(
            f"{option} must name a scipy.stats distribution, as in t:3, laplace or expon:loc=-1, got {text!r}"
            + (f"; did you mean {near[0]}?" if near else "")
        )
    family = families[key]
    shapes = (family.shapes or "").replace(",", " ").split()
    placement = ["loc", "scale"] if isinstance(family, stats.rv_continuous) else ["loc"]
    names = {name.lower(): name for name in (*shapes, *placement)}
    items = [item.rpartition("=") for item in parameters.replace(":", ",").split(",") if item.strip()]
    try:
        unnamed = [value for name, _, value in items if not name]
        pairs = [*zip(list(names)[: len(unnamed)], unnamed, strict=True), *((n, v) for n, _, v in items if n)]
        given = {names[name.strip().lower()]: number(value) for name, value in pairs}
        if len(given) < len(pairs):
            raise ValueError
        return family(**_USUAL_SHAPES.get(key, {}) | given)
    except (TypeError, ValueError, KeyError, BadParameter):
        expected = f"{', '.join(shapes)}, then optionally" if shapes else "optionally"
        raise InvalidValueError(
            f"{option} {typed} takes the numbers {expected} {' and '.join(placement)}, got {text!r}"
        ) from None


def _key(name: str) -> str:
    return "".join(character for character in name.lower() if character.isalnum())
