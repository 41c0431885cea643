"""The command `correct`."""

from pathlib import Path
from typing import Annotated, Any, Literal, cast

import numpy as np
from typer import Option

from qrcoverage import asymptotics
from qrcoverage.cli import _options as options
from qrcoverage.cli._correct_interval import interval_report
from qrcoverage.cli._output import picture, show, to_json
from qrcoverage.cli._sentences import limit_meaning, setting_digits
from qrcoverage.model import L2, NoSolutionError


def correct(
    tau: options.OneLevel = None,
    interval: options.Interval = None,
    gamma: options.Gamma = None,
    n: options.Rows = None,
    d: options.Features = None,
    l1: options.Lasso = 0,
    l2: options.Ridge = 0,
    noise: options.Noise = None,
    signal: options.Signal = None,
    json: options.Json = False,
    plot: Annotated[Path | None, Option(metavar="FILE", help="Draw where each correction can work.")] = None,
) -> None:
    """Say what each correction would do about the bias."""
    ends = options.interval_levels(tau, interval)
    tau = ends[1] if ends else cast(float, tau)
    gamma, laws = options.aspect_ratio(gamma, n, d), options.laws(l1, l2, noise, signal)
    needs_ridge = gamma >= 1 and laws["penalty"] is None
    if needs_ridge:
        best = asymptotics.best_correction(gamma, tau, noise=laws["noise"], signal=laws["signal"])
        laws["penalty"] = L2(float(f"{best.prediction.to_dict()['l2']:.4g}"))
    report, lines = interval_report(gamma, ends, laws) if ends else _bound_report(gamma, tau, laws)
    if needs_ridge:
        lines.insert(0, f"With d >= n a fit needs a penalty. This takes --l2 {report['l2']:g}, the best for a level.")
    if plot is not None:
        _draw(plot, gamma, tau, laws)
    options.echo(laws)
    show(*([to_json(report)] if json else lines))


def _bound_report(gamma: float, tau: float, laws: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    p = asymptotics.predict(gamma, tau, **laws)
    t = p.threshold
    report = {
        **{name: p.to_dict()[name] for name in ("gamma", "tau", "l1", "l2", "coverage", "bias", "M_u")},
        "level": _adjustment(gamma, tau, "level", laws),
        "additive": _adjustment(gamma, tau, "additive", laws),
        "dual": {
            "threshold": t,
            "threshold_offset": p.threshold_offset(t),
            "threshold_coverage": p.threshold_coverage(t),
        },
    }
    return report, [
        f"At gamma = {gamma:.6g} and tau = {tau:g} the coverage is {p.coverage:.6g}: a bias of {p.bias:.6g}.",
        limit_meaning(p),
        f"Its estimation error M_u is {p.M_u:.4g}.\n",
        "Level adjustment",
        *_lines(report["level"], "level", "fit at the level"),
        "Additive adjustment",
        *_lines(report["additive"], "intercept", "fix the intercept at"),
        "Dual thresholding",
        f"  Cut off at the threshold {t:.6g}, which moves the prediction by {p.threshold_offset(t):+.6g}.",
    ]


def _adjustment(gamma: float, tau: float, method: Literal["level", "additive"], laws: dict[str, Any]) -> dict[str, Any]:
    """Return what one adjustment does with the given penalty, and with the best ridge. NaN stands for "none exists"."""
    knob = "level" if method == "level" else "intercept"
    try:
        if method == "level":
            value = asymptotics.adjusted_level(gamma, tau, **laws)
            error = asymptotics.predict(gamma, value, **laws).M_u
        else:
            value = asymptotics.adjusted_intercept(gamma, tau, **laws)
            error = asymptotics.predict(gamma, tau, intercept=value, **laws).M_u
    except NoSolutionError:
        value = error = np.nan
    best = asymptotics.best_correction(gamma, tau, method=method, noise=laws["noise"], signal=laws["signal"])
    return {
        f"adjusted_{knob}": value,
        "M_u": error,
        "coverage_ceiling": asymptotics.coverage_ceiling(gamma, tau, method=method, **laws),
        "critical_gamma": asymptotics.critical_gamma(tau, method=method, **laws),
        "best_correction": {
            "l2": best.prediction.to_dict()["l2"],
            knob: getattr(best, knob),
            "M_u": best.prediction.M_u,
        },
    }


def _lines(found: dict[str, Any], knob: str, action: str) -> list[str]:
    value, best = found[f"adjusted_{knob}"], found["best_correction"]
    if np.isnan(value):
        first = (
            f"No {knob} is enough: the coverage tends to {found['coverage_ceiling']:.6g}. "
            f"It works up to gamma = {found['critical_gamma']:.4g}."
        )
    else:
        first = f"{action.capitalize()} {setting_digits(value)}, for M_u = {found['M_u']:.4g}."
    tuned = f"{action} {setting_digits(best[knob])}, for M_u = {best['M_u']:.4g}"
    return [f"  {first}", f"  With the best ridge, --l2 {best['l2']:.4g}, {tuned}."]


def _draw(path: Path, gamma: float, tau: float, laws: dict[str, Any]) -> None:
    from qrcoverage.plots import plot_reach

    upper = np.linspace(0.5001, max(0.9995, tau, 1 - tau), 41)
    levels = upper if tau >= 0.5 else 1 - upper[::-1]
    levels = np.union1d(levels, [tau] if tau != 0.5 else [])  # so that the star falls on the side that the text says
    level = asymptotics.critical_gamma(levels, method="level", **laws)
    additive = asymptotics.critical_gamma(levels, method="additive", **laws)
    is_plain = laws["penalty"] is None
    largest, heading = (1.0, "Without a penalty") if is_plain else (max(1.25 * gamma, 1.0), "With this penalty")
    with picture(path, "Where each correction can reach its target", options.setting(laws)) as ax:
        plot_reach(levels, level, additive, ax, largest_gamma=largest, heading=heading)
        ax.plot(gamma, tau, "*", color="black", markeredgecolor="white", markersize=16, clip_on=False, zorder=5)
        side, rise = -1 if gamma > 0.7 * largest else 1, -1 if tau > levels.mean() else 1
        look: dict[str, Any] = {
            "ha": "left" if side > 0 else "right",
            "va": "center",
            "bbox": {"color": "white", "pad": 1},
        }
        ax.annotate("your setting", (gamma, tau), (12 * side, 10 * rise), textcoords="offset points", **look)
