"""The commands `predict` and `sweep`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from qrcoverage import asymptotics
from qrcoverage.cli import _options as options
from qrcoverage.cli._numbers import grid
from qrcoverage.cli._output import picture, show, to_json

_NO_BIAS = 1e-9  # the accuracy of a coverage


def predict(
    tau: options.Tau,
    gamma: options.Gamma = None,
    n: options.Rows = None,
    d: options.Features = None,
    l1: options.Lasso = 0,
    l2: options.Ridge = 0,
    noise: options.Noise = None,
    signal: options.Signal = None,
    intercept: options.Intercept = None,
    json: options.Json = False,
    plot: Annotated[Path | None, Option(metavar="FILE", help="Draw the dual law.")] = None,
) -> None:
    """Predict the coverage of quantile regression at one aspect ratio and level."""
    gamma, laws = options.aspect_ratio(gamma, n, d), options.laws(l1, l2, noise, signal)
    p = asymptotics.predict(gamma, tau, intercept=intercept, **laws)
    if plot is not None:
        from qrcoverage.plots import plot_dual_law

        with picture(plot, f"The limiting dual law at $\\gamma$ = {gamma:.4g}, $\\tau$ = {tau:g}") as ax:
            plot_dual_law(p, ax)
    if json:
        options.echo(laws)
    show(to_json(p.to_dict()) if json else f"{p}\n\n{meaning(p)}")


def meaning(p: asymptotics.Prediction) -> str:
    """Say in one sentence what the bias means. Below τ = ½ the fit is a lower bound, which errs by being too high."""
    if abs(p.bias) < _NO_BIAS:
        return f"There is no bias: {100 * p.tau:g}% of new data fall below the fit, as intended."
    side, wanted, covered = ("upper", p.tau, p.coverage) if p.tau >= 0.5 else ("lower", 1 - p.tau, 1 - p.coverage)
    digits = next(k for k in range(1, 12) if f"{100 * covered:.{k}f}" != f"{100 * wanted:.{k}f}")
    verdict = "undercovers" if covered < wanted else "overcovers"
    return (
        f"The fit {verdict}: this {side} bound should hold for {100 * wanted:.10g}% of new data, "
        f"and it holds for {100 * covered:.{digits}f}%."
    )


def sweep(
    gamma: Annotated[str, Option(help="Aspect ratios: a list such as 0.1,0.3 or a range such as 0.01:0.6:60.")],
    tau: Annotated[str, Option(help="Quantile levels, in the same forms.")],
    l1: options.Lasso = 0,
    l2: options.Ridge = 0,
    noise: options.Noise = None,
    signal: options.Signal = None,
    intercept: options.Intercept = None,
    json: options.Json = False,
    csv: Annotated[Path | None, Option(metavar="FILE", help="Write every field as CSV; - for standard output.")] = None,
    plot: Annotated[Path | None, Option(metavar="FILE", help="Draw coverage against gamma.")] = None,
    keep_going: Annotated[bool, Option("--keep-going", help="Leave a point with no answer empty, and go on.")] = False,
) -> None:
    """Predict the coverage for every pair of an aspect ratio and a level."""
    laws, csv_is_shown = options.laws(l1, l2, noise, signal), str(csv) == "-"
    if csv_is_shown and json:
        raise ValueError("--csv - and --json both write to standard output; give one of them")
    p = asymptotics.predict(
        grid("--gamma", gamma),
        grid("--tau", tau)[:, None],
        intercept=intercept,
        on_error="nan" if keep_going else "raise",
        **laws,
    )
    frame = p.to_frame()
    if csv is not None and not csv_is_shown:
        frame.to_csv(csv, index=False)
    if plot is not None:
        from qrcoverage.plots import plot_coverage

        with picture(plot, "The limiting coverage of quantile regression") as ax:
            plot_coverage(p, ax)
    options.echo(laws)
    if json:
        show(to_json(frame.to_dict("records")))
    elif csv_is_shown:
        show(frame.to_csv(index=False, lineterminator="\n").rstrip())
    elif csv is None:
        shown = frame[["gamma", "tau", "coverage", "bias", "beta0", "M_u", "within_theorem"]]
        show(shown.to_string(index=False, float_format="{:.6g}".format))
