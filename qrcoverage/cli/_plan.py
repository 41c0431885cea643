"""The command `plan`."""

from typing import Annotated, Any, cast

from qrcoverage import asymptotics
from qrcoverage._base import InvalidValueError, ignored, table_and_remarks
from qrcoverage.cli import _options as options
from qrcoverage.cli._output import show, to_json
from qrcoverage.model import QRCoverageWarning


def plan(
    d: Annotated[int, options.whole("--d", help="The number of features, not counting the intercept.")],
    coverage: Annotated[
        float,
        options.real(
            help="The coverage to reach. For --tau it is P(Y <= prediction), between --tau and 0.5. "
            "For --interval it must be below that level."
        ),
    ],
    tau: options.OneLevel = None,
    interval: options.Interval = None,
    assurance: Annotated[
        float | None,
        options.real(help="The fraction of training sets that must reach it. By default, their mean must."),
    ] = None,
    l1: options.Lasso = 0,
    l2: options.Ridge = 0,
    noise: options.Noise = None,
    signal: options.Signal = None,
    json: options.Json = False,
) -> None:
    """Find how many rows a plain bound or interval needs for a coverage."""
    ends, laws = options.interval_levels(tau, interval), options.laws(l1, l2, noise, signal)
    if ends is None:
        record, lines = _for_bound(d, cast(float, tau), coverage, assurance, laws)
    elif assurance is None:
        record, lines = _for_interval(d, ends, coverage, laws)
    else:
        raise InvalidValueError("--assurance goes with --tau, since for an interval only the mean coverage is known")
    options.echo(laws)
    show(*([to_json(record)] if json else lines))


def _for_bound(
    d: int, tau: float, coverage: float, assurance: float | None, laws: dict[str, Any]
) -> tuple[dict[str, Any], list[str]]:
    n = asymptotics.sample_size(d, tau, coverage, assurance, **laws)
    with ignored(QRCoverageWarning):  # `sample_size` has given the same one
        sample = asymptotics.predict_sample(n, d, tau, **laws)
    how = "on average" if assurance is None else f"for {100 * assurance:.10g}% of training sets"
    return {"n": n, "d": d, "tau": tau, "coverage": coverage, "assurance": assurance, "sample": sample.to_dict()}, [
        f"With d = {d:,} features, a fit at tau = {tau:g} needs n = {n} rows to reach the coverage {coverage:g} {how}.",
        *table_and_remarks(sample)[1],
    ]


def _for_interval(
    d: int, ends: tuple[float, float], coverage: float, laws: dict[str, Any]
) -> tuple[dict[str, Any], list[str]]:
    n = asymptotics.interval_sample_size(d, *ends, coverage, **laws)
    with ignored(QRCoverageWarning):  # `interval_sample_size` has given the same one
        lower, upper = (asymptotics.predict_sample(n, d, end, **laws).to_dict() for end in ends)
    question = {"n": n, "d": d, "lower_level": ends[0], "upper_level": ends[1], "coverage": coverage}
    return question | {"lower": lower, "upper": upper}, [
        f"With d = {d:,} features, the interval between fits at the levels {ends[0]:g} and {ends[1]:g} needs n = {n} "
        f"rows to reach the coverage {coverage:g} on average."
    ]
