"""The command `predict`."""

from pathlib import Path
from typing import Annotated, Any, cast

from typer import Option

from qrcoverage import asymptotics
from qrcoverage._base import Tabular, table_and_remarks
from qrcoverage.cli import _options as options
from qrcoverage.cli._output import picture, show, to_json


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


def _printed(result: Tabular) -> str:
    """Return the table of a result and its remarks, which the terminal wraps by itself."""
    table, remarks = table_and_remarks(result)
    return "\n\n".join([table, *remarks])


def _limit(gamma: float, tau: float, keywords: dict[str, Any], plot: Path | None) -> tuple[dict[str, Any], str]:
    p = asymptotics.predict(gamma, tau, **keywords)
    if plot is not None:
        from qrcoverage.plots import plot_dual_law

        with picture(plot, "The limiting law of the duals") as ax:
            plot_dual_law(p, ax)
    return p.to_dict(), _printed(p)


def _sample(n: int, d: int, tau: float, keywords: dict[str, Any], plot: Path | None) -> tuple[dict[str, Any], str]:
    s = asymptotics.predict_sample(n, d, tau, **keywords)
    if plot is not None:
        from qrcoverage.plots import plot_coverage_law

        with picture(plot, "The coverage of one fit") as ax:
            plot_coverage_law(s, ax)
    return s.limit.to_dict() | {"sample": s.to_dict()}, f"{table_and_remarks(s.limit)[0]}\n\n{_printed(s)}"


def _interval(
    gamma: float, ends: tuple[float, float], laws: dict[str, Any], plot: Path | None
) -> tuple[dict[str, Any], str]:
    p = asymptotics.predict_interval(gamma, *ends, **laws)
    if plot is not None:
        from qrcoverage.plots import plot_interval

        with picture(plot, "The limiting interval") as ax:
            plot_interval(p, ax)
    return p.to_dict() | {"lower": p.lower.to_dict(), "upper": p.upper.to_dict()}, _printed(p)
