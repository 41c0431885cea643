"""The command `sweep`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from qrcoverage import asymptotics
from qrcoverage._base import InvalidValueError
from qrcoverage.cli import _options as options
from qrcoverage.cli._numbers import grid
from qrcoverage.cli._output import picture, refuse_bad_picture, show, to_json


def sweep(
    gamma: Annotated[str, Option(help="Aspect ratios: a list such as 0.1,0.3 or a range such as 0.01:0.6:60.")],
    tau: Annotated[str | None, Option(help="Quantile levels, in the same forms.")] = None,
    interval: options.Interval = None,
    l1: options.Lasso = 0,
    l2: options.Ridge = 0,
    noise: options.Noise = None,
    signal: options.Signal = None,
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
    laws, csv_is_shown = options.laws(l1, l2, noise, signal), str(csv) == "-"
    if csv_is_shown and json:
        raise InvalidValueError("--csv - and --json both write to standard output; give one of them")
    if csv is not None and not csv_is_shown:
        from qrcoverage._files import refuse_bad_table_output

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
        from qrcoverage._files import write_frame

        write_frame(frame, csv, "sweep")
    if plot is not None:
        from qrcoverage.plots import plot_coverage, plot_interval

        with picture(plot, "The limiting coverage of quantile regression") as ax:
            if isinstance(p, asymptotics.IntervalPrediction):
                plot_interval(p, ax)
            else:
                plot_coverage(p, ax)
    options.echo(laws)
    if json:
        show(to_json(frame.to_dict("records")))
    elif csv_is_shown:
        show(frame.to_csv(index=False, lineterminator="\n").rstrip())
    elif csv is None:
        show(frame[columns].to_string(index=False, float_format="{:.6g}".format))
