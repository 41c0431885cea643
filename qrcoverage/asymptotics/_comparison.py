"""Compare the three corrections at one setting, as numbers and in words. `qrcoverage correct` prints this."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from qrcoverage.model import L2, NoSolutionError, Penalty
from qrcoverage.model._model import Model
from ._adjust import SETTING_NAMES, adjusted_intercept, adjusted_level, coverage_ceiling, critical_gamma
from ._best import best_correction
from ._predict import predict
from ._predict_interval import corrected_interval, predict_interval
from ._result import interval_in_words, limit_in_words, setting_digits

_TITLES = {"level": "Level adjustment", "additive": "Additive adjustment", "dual": "Dual thresholding"}
_ACTIONS = {"level": "fit at the level", "additive": "fix the intercept at"}
# For each method, the field of an end that holds what the method sets, and the word for two of them.
_END_SETTINGS = {
    "level": ("tau", "levels"),
    "additive": ("intercept", "intercepts"),
    "dual": ("threshold", "thresholds"),
}


class Advice(NamedTuple):
    """The numbers by name, and the same as lines of text."""

    fields: dict[str, Any]
    lines: list[str]


@dataclass(frozen=True)
class Comparison:
    """The setting at which the corrections are compared.

    Attributes:
        ridge_words: Turns the text of a ridge strength into what the reader would type to get that ridge.
    """

    gamma: float
    model: Model
    ridge_words: Callable[[str], str]
    chosen_ridge: float | None = None

    def determined(self, tau: float) -> Self:
        """Return the same setting, with the best ridge for the level τ if a fit there needs a penalty and has none."""
        if self.gamma < 1 or self.model.penalty is not None:
            return self
        best = best_correction(self.gamma, tau, **self.model.keywords)
        strength = float(f"{best.to_dict()['l2']:.4g}")
        return replace(self._with_penalty(L2(strength)), chosen_ridge=strength)

    def _with_penalty(self, penalty: Penalty | None) -> Self:
        return replace(self, model=replace(self.model, penalty=penalty))

    def for_bound(self, tau: float) -> Advice:
        """Describe the plain fit at level τ, and then each correction."""
        p = predict(self.gamma, tau, **self.model.keywords)
        plain, t = p.to_dict(), p.threshold
        fields = {name: plain[name] for name in ("gamma", "tau", "l1", "l2", "coverage", "bias", "M_u")}
        lines = [
            *self._preamble(),
            f"At gamma = {self.gamma:.6g} and tau = {tau:g} the coverage is {p.coverage:.6g}: a bias of {p.bias:.6g}.",
            limit_in_words(tau, p.coverage),
            f"Its estimation error M_u is {p.M_u:.4g}.\n",
        ]
        for method in ("level", "additive"):
            fields[method] = self._adjustment(tau, method)
            lines += [_TITLES[method], *self._adjustment_lines(fields[method], method)]
        offset = p.threshold_offset(t)
        fields["dual"] = {"threshold": t, "threshold_offset": offset, "threshold_coverage": p.threshold_coverage(t)}
        lines += [_TITLES["dual"], f"  Cut off at the threshold {t:.6g}, which moves the prediction by {offset:+.6g}."]
        return Advice(fields | {name: plain[name] for name in ("noise", "signal")}, lines)

    def for_interval(self, lower: float, upper: float) -> Advice:
        """Describe the plain interval, and then each correction, both as it stands and with its best ridge."""
        plain = predict_interval(self.gamma, lower, upper, **self.model.keywords)
        fields = plain.to_dict()
        meaning = interval_in_words(upper - lower, plain.coverage, plain.crossing, plain.length / plain.oracle_length)
        lines = [
            *self._preamble(),
            f"At gamma = {self.gamma:.6g}, with the levels {lower:g} and {upper:g}:",
            meaning,
            "",
        ]
        for method, title in _TITLES.items():
            try:
                fields[method] = self._corrected(lower, upper, method)
            except NoSolutionError:
                fields[method] = dict.fromkeys(
                    ("coverage", "unswapped_coverage", "crossing", "length", "lower", "upper")
                )
            lines += [title, f"  {_interval_line(fields[method], method)}"]
            if method != "dual":
                best = self._with_penalty(None)._corrected(lower, upper, method, tune_penalty=True)
                fields[method]["best_correction"] = best
                ridges = self.ridge_words(
                    " and ".join(dict.fromkeys(f"{best[end]['l2']:.4g}" for end in ("lower", "upper")))
                )
                lines += [f"  With the best ridge for each end, {ridges}:", f"    {_interval_line(best, method)}"]
        lines += ["", f"The oracle, which knows the true quantiles, has the length {plain.oracle_length:.4g}."]
        return Advice(fields, lines)

    def _preamble(self) -> list[str]:
        if self.chosen_ridge is None:
            return []
        ridge = self.ridge_words(f"{self.chosen_ridge:g}")
        return [f"With d >= n a fit needs a penalty. This takes {ridge}, the best for a level."]

    def _adjustment(self, tau: float, method: Literal["level", "additive"]) -> dict[str, Any]:
        """Return what one adjustment does with the given penalty, and with the best ridge. NaN means none exists."""
        gamma, model, name = self.gamma, self.model.keywords, SETTING_NAMES[method]
        try:
            if method == "level":
                value = adjusted_level(gamma, tau, **model)
                error = predict(gamma, value, **model).M_u
            else:
                value = adjusted_intercept(gamma, tau, **model)
                error = predict(gamma, tau, intercept=value, **model).M_u
        except NoSolutionError:
            value = error = np.nan
        best = best_correction(gamma, tau, method=method, **self._with_penalty(None).model.keywords).to_dict()
        return {
            f"adjusted_{name}": value,
            "M_u": error,
            "coverage_ceiling": coverage_ceiling(gamma, tau, method=method, **model),
            "critical_gamma": critical_gamma(tau, method=method, **model),
            "best_correction": {field: best[field] for field in ("l2", name, "M_u")},
        }

    def _adjustment_lines(self, found: dict[str, Any], method: str) -> list[str]:
        name, action = SETTING_NAMES[method], _ACTIONS[method]
        value, best = found[f"adjusted_{name}"], found["best_correction"]
        if np.isnan(value):
            as_it_stands = (
                f"No {name} is enough: the coverage tends to {found['coverage_ceiling']:.6g}. "
                f"It works up to gamma = {found['critical_gamma']:.4g}."
            )
        else:
            as_it_stands = f"{action.capitalize()} {setting_digits(value)}, for M_u = {found['M_u']:.4g}."
        ridge = self.ridge_words(f"{best['l2']:.4g}")
        tuned = f"With the best ridge, {ridge}, {action} {setting_digits(best[name])}, for M_u = {best['M_u']:.4g}."
        return [f"  {as_it_stands}", f"  {tuned}"]

    def _corrected(self, lower: float, upper: float, method: Any, tune_penalty: bool = False) -> dict[str, Any]:
        p = corrected_interval(
            self.gamma, lower, upper, method=method, tune_penalty=tune_penalty, **self.model.keywords
        )
        fields = p.to_dict()
        for name, end in (("lower", p.lower), ("upper", p.upper)):
            fields[name] = end.to_dict() | ({"threshold": end.threshold} if method == "dual" else {})
        return fields


def _interval_line(found: dict[str, Any], method: str) -> str:
    field, settings = _END_SETTINGS[method]
    if found["coverage"] is None:
        return f"No {settings} are enough."
    lower, upper = (setting_digits(found[end][field]) for end in ("lower", "upper"))
    crossing = f" The ends cross at {found['crossing']:.1%}." if round(found["crossing"], 3) else ""
    return (
        f"The {settings} {lower} and {upper} cover {found['coverage']:.1%}, with the length {found['length']:.4g}: "
        f"{found['length'] / found['oracle_length']:.3g} times the oracle's.{crossing}"
    )
