"""The command `correct`."""

from pathlib import Path
from typing import Annotated, cast

from typer import Option

from qrcoverage import asymptotics
from qrcoverage.asymptotics._internal import Comparison
from qrcoverage.cli import _options as options
from qrcoverage.cli._output import picture, show, to_json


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
    comparison = Comparison(gamma, ridge_words="--l2 {}".format, **laws).determined(tau)
    advice, laws = comparison.for_interval(*ends) if ends else comparison.for_bound(tau), comparison.model
    if plot is not None:
        from qrcoverage.plots import plot_reach_around

        with picture(plot, "Where each correction can reach its target") as ax:
            plot_reach_around(asymptotics.predict(gamma, tau, **laws), ax)
    options.echo(laws)
    show(*([to_json(advice.fields)] if json else advice.lines))
