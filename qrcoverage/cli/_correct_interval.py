"""What `correct --interval` reports."""

from typing import Any

from qrcoverage import asymptotics
from qrcoverage.cli._sentences import interval_meaning, setting_digits
from qrcoverage.model import NoSolutionError

_TITLES = {"level": "Level adjustment", "additive": "Additive adjustment", "dual": "Dual thresholding"}
_KNOBS = {"level": ("tau", "levels"), "additive": ("intercept", "intercepts"), "dual": ("threshold", "thresholds")}


def interval_report(gamma: float, ends: tuple[float, float], laws: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """Return the fields and the lines: the plain interval, then each method as it stands and with its best ridge."""
    plain = asymptotics.predict_interval(gamma, *ends, **laws)
    report = plain.to_dict()
    lines = [f"At gamma = {gamma:.6g}, with the levels {ends[0]:g} and {ends[1]:g}:", interval_meaning(plain), ""]
    for method, title in _TITLES.items():
        report[method] = _corrected(gamma, ends, method, laws)
        lines += [title, f"  {_sentence(report[method], method)}"]
        if method != "dual":
            best = report[method]["best_correction"] = _corrected(gamma, ends, method, laws, best_ridge=True)
            ridges = " and ".join(dict.fromkeys(f"{best[end]['l2']:.4g}" for end in ("lower", "upper")))
            lines += [f"  With the best ridge for each end, --l2 {ridges}:", f"    {_sentence(best, method)}"]
    lines += ["", f"The oracle, which knows the true quantiles, has the length {plain.oracle_length:.4g}."]
    return report, lines


def _corrected(
    gamma: float, ends: tuple[float, float], method: Any, laws: dict[str, Any], best_ridge: bool = False
) -> dict[str, Any]:
    keywords = laws | {"penalty": None, "tune_penalty": True} if best_ridge else laws
    try:
        p = asymptotics.corrected_interval(gamma, *ends, method=method, **keywords)
    except NoSolutionError:
        if best_ridge:
            raise
        return dict.fromkeys(("coverage", "unswapped_coverage", "crossing", "length", "lower", "upper"))
    fits = {"lower": p.lower, "upper": p.upper}
    extra = {end: {"threshold": fit.threshold} if method == "dual" else {} for end, fit in fits.items()}
    return p.to_dict() | {end: fit.to_dict() | extra[end] for end, fit in fits.items()}


def _sentence(found: dict[str, Any], method: str) -> str:
    field, knobs = _KNOBS[method]
    if found["coverage"] is None:
        return f"No {knobs} are enough."
    lower, upper = (setting_digits(found[end][field]) for end in ("lower", "upper"))
    crossing = f" The ends cross at {found['crossing']:.1%}." if round(found["crossing"], 3) else ""
    return (
        f"The {knobs} {lower} and {upper} cover {found['coverage']:.1%}, with the length {found['length']:.4g}: "
        f"{found['length'] / found['oracle_length']:.3g} times the oracle's.{crossing}"
    )
