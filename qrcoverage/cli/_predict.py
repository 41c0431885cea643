"""The command `predict`."""

from pathlib import Path
from typing import Annotated, Any, cast

import numpy as np
from typer import Option

from qrcoverage import asymptotics
from qrcoverage.cli import _options as options
from qrcoverage.cli._output import picture, show, to_json
from qrcoverage.cli._sentences import interval_meaning, limit_meaning, sample_meaning


def predict(
    tau: options.OneLevel = None,
    interval: options.Interval = None,
    gamma: options.Gamma = None,
    n: options.Rows = None,
    d: options.Features = None,
    l1: options.Lasso = 0,
    l2: options.Ridge = 0,
    noise: options.Noise = None,
    signal: options.Signal = None,
    intercept: options.Intercept = None,
    json: options.Json = False,
    plot: Annotated[
        Path | None,
        Option(metavar="FILE", help="Draw the dual law; with --n, the law of the coverage; with --interval, a curve."),
    ] = None,
) -> None:
    """Predict the coverage of one bound or interval."""
    ends = options.interval_levels(tau, interval, intercept)
    gamma, laws = options.aspect_ratio(gamma, n, d), options.laws(l1, l2, noise, signal)
    if ends:
        record, text = _interval(gamma, ends, laws, plot)
    elif n is None or d is None:
        record, text = _limit(gamma, cast(float, tau), laws | {"intercept": intercept}, plot)
    else:
        record, text = _sample(n, d, cast(float, tau), laws | {"intercept": intercept}, plot)
    if json:
        options.echo(laws)
    show(to_json(record) if json else text)


def _limit(gamma: float, tau: float, keywords: dict[str, Any], plot: Path | None) -> tuple[dict[str, Any], str]:
    p = asymptotics.predict(gamma, tau, **keywords)
    if plot is not None:
        from qrcoverage.plots import plot_dual_law

        with picture(
            plot, f"The limiting dual law at $\\gamma$ = {gamma:.4g}, $\\tau$ = {tau:g}", options.setting(keywords)
        ) as ax:
            plot_dual_law(p, ax)
    return p.to_dict(), f"{p}\n\n{limit_meaning(p)}"


def _sample(n: int, d: int, tau: float, keywords: dict[str, Any], plot: Path | None) -> tuple[dict[str, Any], str]:
    s = asymptotics.predict_sample(n, d, tau, **keywords)
    if plot is not None:
        from qrcoverage.plots import plot_coverage_law

        with picture(
            plot, f"The coverage of one fit at n = {n:,}, d = {d:,}, $\\tau$ = {tau:g}", options.setting(keywords)
        ) as ax:
            plot_coverage_law(s, ax)
    return s.limit.to_dict() | {"sample": s.to_dict()}, f"{s.limit}\n\n{s}\n\n{sample_meaning(s)}"


def _interval(
    gamma: float, ends: tuple[float, float], laws: dict[str, Any], plot: Path | None
) -> tuple[dict[str, Any], str]:
    p = asymptotics.predict_interval(gamma, *ends, **laws)
    if plot is not None:
        from qrcoverage.plots import plot_interval

        gammas = np.linspace(0, max(0.95, gamma if laws["penalty"] is None else 1.5 * gamma), 49)
        with picture(plot, f"The limiting interval from {ends[0]:g} to {ends[1]:g}", options.setting(laws)) as ax:
            plot_interval(asymptotics.predict_interval(gammas, *ends, on_error="nan", **laws), ax)
            ax.plot([gamma, gamma], [p.coverage, p.crossing], "k*", markersize=11, clip_on=False, label="your setting")
            ax.legend(fontsize="small")
    return p.to_dict() | {"lower": p.lower.to_dict(), "upper": p.upper.to_dict()}, f"{p}\n\n{interval_meaning(p)}"
