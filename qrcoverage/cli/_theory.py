"""The commands of the theory: `predict`, `plan`, `sweep` and `correct`."""

from pathlib import Path
from typing import Annotated, Any, cast

from typer import Option

from qrcoverage import asymptotics, plots
from qrcoverage._base._display import Tabular, table_and_remarks
from qrcoverage._base._refusals import InvalidValueError, ignored
from qrcoverage.asymptotics._comparison import Comparison
from qrcoverage.model import QRCoverageWarning
from qrcoverage.model._model import Model
from . import _options as options
from ._options import grid
from ._output import picture, refuse_bad_picture, show, to_json


def predict(
    tau: options.OneLevel = None,
    interval: options.Interval = None,
    gamma: options.Gamma = None,
    n: options.Rows = None,
    d: options.Features = None,
    *,
    model: options.ModelFlags,
    intercept: options.Intercept = None,
    json: options.Json = False,
    plot: Annotated[
        Path | None,
        Option(metavar="FILE", help="Draw the dual law; with --n, the law of the coverage; with --interval, a curve."),
    ] = None,
) -> None:
    """Predict the coverage of one bound or interval."""
    ends = options.interval_levels(tau, interval, intercept)
    gamma, laws = options.aspect_ratio(gamma, n, d), model.laws
    if ends:
        record, text = _interval(gamma, ends, laws, plot)
    elif n is None or d is None:
        record, text = _limit(gamma, cast(float, tau), laws | {"intercept": intercept}, plot)
    else:
        record, text = _sample(n, d, cast(float, tau), laws | {"intercept": intercept}, plot)
    if json:
        model.echo()
    show(to_json(record) if json else text)


def _printed(result: Tabular) -> str:
    """Return the table of a result and its remarks, which the terminal wraps by itself."""
    table, remarks = table_and_remarks(result)
    return "\n\n".join([table, *remarks])


def _limit(gamma: float, tau: float, keywords: dict[str, Any], plot: Path | None) -> tuple[dict[str, Any], str]:
    p = asymptotics.predict(gamma, tau, **keywords)
    if plot is not None:
        with picture(plot, "The limiting law of the duals") as ax:
            plots.plot_dual_law(p, ax)
    return p.to_dict(), _printed(p)


def _sample(n: int, d: int, tau: float, keywords: dict[str, Any], plot: Path | None) -> tuple[dict[str, Any], str]:
    s = asymptotics.predict_sample(n, d, tau, **keywords)
    if plot is not None:
        with picture(plot, "The coverage of one fit") as ax:
            plots.plot_coverage_law(s, ax)
    return s.limit.to_dict() | {"sample": s.to_dict()}, f"{table_and_remarks(s.limit)[0]}\n\n{_printed(s)}"


def _interval(
    gamma: float, ends: tuple[float, float], laws: dict[str, Any], plot: Path | None
) -> tuple[dict[str, Any], str]:
    p = asymptotics.predict_interval(gamma, *ends, **laws)
    if plot is not None:
        with picture(plot, "The limiting interval") as ax:
            plots.plot_interval(p, ax)
    return p.to_dict() | {"lower": p.lower.to_dict(), "upper": p.upper.to_dict()}, _printed(p)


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
    *,
    model: options.ModelFlags,
    json: options.Json = False,
) -> None:
    """Find how many rows a plain bound or interval needs for a coverage."""
    ends, laws = options.interval_levels(tau, interval), model.laws
    if ends is None:
        record, lines = _for_bound(d, cast(float, tau), coverage, assurance, laws)
    elif assurance is None:
        record, lines = _for_interval(d, ends, coverage, laws)
    else:
        raise InvalidValueError("--assurance goes with --tau, since for an interval only the mean coverage is known")
    model.echo()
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


def sweep(
    gamma: Annotated[str, Option(help="Aspect ratios: a list such as 0.1,0.3 or a range such as 0.01:0.6:60.")],
    tau: Annotated[str | None, Option(help="Quantile levels, in the same forms.")] = None,
    interval: options.Interval = None,
    *,
    model: options.ModelFlags,
    intercept: options.Intercept = None,
    json: options.Json = False,
    csv: Annotated[
        Path | None, Option(metavar="FILE", help="Write every field to a .csv, .tsv, .xlsx or .parquet; - prints CSV.")
    ] = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw coverage against gamma, or against tau for one gamma.")
    ] = None,
    keep_going: Annotated[bool, Option("--keep-going", help="Leave a point with no answer empty, and go on.")] = False,
) -> None:
    """Predict the coverage at many aspect ratios and levels."""
    laws, csv_is_shown = model.laws, str(csv) == "-"
    if csv_is_shown and json:
        raise InvalidValueError("--csv - and --json both write to standard output; give one of them")
    if csv is not None and not csv_is_shown:
        from qrcoverage._files._writing import refuse_bad_table_output

        refuse_bad_table_output(csv, "--csv")
    if plot is not None:
        refuse_bad_picture(plot)
    ends, gammas = options.interval_levels(tau, interval, intercept), grid("--gamma", gamma)
    keywords: dict[str, Any] = {"on_error": "nan" if keep_going else "raise", **laws}
    p: asymptotics.Prediction | asymptotics.IntervalPrediction
    if ends:
        p = asymptotics.predict_interval(gammas, *ends, **keywords)
        columns = ["gamma", "coverage", "unswapped_coverage", "crossing", "length", "correlation"]
    else:
        p = asymptotics.predict(gammas, grid("--tau", str(tau))[:, None], intercept=intercept, **keywords)
        columns = ["gamma", "tau", "coverage", "bias", "beta0", "M_u", "within_theorem"]
    frame = p.to_frame()
    if csv is not None and not csv_is_shown:
        from qrcoverage._files._writing import write_frame

        write_frame(frame, csv, "sweep")
    if plot is not None:
        with picture(plot, "The limiting coverage of quantile regression") as ax:
            if isinstance(p, asymptotics.IntervalPrediction):
                plots.plot_interval(p, ax)
            else:
                plots.plot_coverage(p, ax)
    model.echo()
    if json:
        show(to_json(frame.to_dict("records")))
    elif csv_is_shown:
        show(frame.to_csv(index=False, lineterminator="\n").rstrip())
    elif csv is None:
        show(frame[columns].to_string(index=False, float_format="{:.6g}".format))


def correct(
    tau: options.OneLevel = None,
    interval: options.Interval = None,
    gamma: options.Gamma = None,
    n: options.Rows = None,
    d: options.Features = None,
    *,
    model: options.ModelFlags,
    json: options.Json = False,
    plot: Annotated[Path | None, Option(metavar="FILE", help="Draw where each correction can work.")] = None,
) -> None:
    """Say what each correction would do about the bias."""
    ends = options.interval_levels(tau, interval)
    tau = ends[1] if ends else cast(float, tau)
    gamma, laws = options.aspect_ratio(gamma, n, d), model.laws
    comparison = Comparison(gamma, Model.of(**laws), ridge_words="--l2 {}".format).determined(tau)
    advice = comparison.for_interval(*ends) if ends else comparison.for_bound(tau)
    if plot is not None:
        with picture(plot, "Where each correction can reach its target") as ax:
            plots.plot_reach_around(asymptotics.predict(gamma, tau, **comparison.model.keywords), ax)
    model.echo()
    show(*([to_json(advice.fields)] if json else advice.lines))
