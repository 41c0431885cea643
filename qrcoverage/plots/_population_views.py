"""Views of the predictions for a user's own table."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter, ScalarFormatter

from qrcoverage.asymptotics import PopulationInterval, PopulationPrediction
from qrcoverage.plots._style import GUIDE, axes, legend, style

if TYPE_CHECKING:
    from qrcoverage.estimators import Diagnosis


def plot_coverage_against_n(prediction: PopulationPrediction | PopulationInterval, ax: Axes | None = None) -> Axes:
    """Draw the coverage against n, with a curve for each value of the other arguments, and each target dotted."""
    ax, frame = axes(ax), prediction.to_frame()
    is_interval = isinstance(prediction, PopulationInterval)
    levels = ["lower_level", "upper_level"] if is_interval else ["tau"]
    varying = [name for name in ("l1", "l2") if frame[name].nunique() > 1]
    curves = frame.sort_values("n").groupby([*levels, *varying])
    for k, (key, curve) in enumerate(curves):
        label = f"{key[0]:g} to {key[1]:g}" if is_interval else f"$\\tau$ = {key[0]:g}"
        label += "".join(f", {name} = {value:.3g}" for name, value in zip(varying, key[len(levels) :], strict=True))
        look = style(k, len(curves))
        marker = look.marker if len(curve) < 12 else None
        ax.plot(curve["n"], curve["coverage"], color=look.color, linestyle=look.dashes, marker=marker, label=label)
    targets = (frame["upper_level"] - frame["lower_level"]).round(12) if is_interval else frame["tau"]
    for k, target in enumerate(targets.unique()):
        ax.axhline(target, label=None if k else "target", **GUIDE)
    ax.set(xlabel="training rows, n", ylabel="coverage")
    ax.set_xscale("log")
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set_major_formatter(ScalarFormatter())
    ax.xaxis.set_minor_formatter(NullFormatter())
    legend(ax)
    return ax


def plot_diagnosis(
    diagnosis: "Diagnosis | None",
    ax: Axes | None = None,
    *,
    more_rows: Mapping[int, float] | None = None,
    tau: float | None = None,
) -> Axes:
    """Draw a fit's leave-one-out coverage with its 95% interval, beside the target.

    Args:
        diagnosis: The result of `diagnose`, or None where there is no plain fit.
        ax: The axes to draw on.
        more_rows: The coverage that is predicted at other numbers of rows, as by `Population.predict`.
        tau: The target, if there is no diagnosis.
    """
    ax, more_rows = axes(ax), more_rows or {}
    sizes = [*([diagnosis.n] if diagnosis else []), *more_rows]
    if diagnosis:
        tau, (low, high), measured = diagnosis.tau, diagnosis.coverage_interval(), diagnosis.loo_coverage
        label = f"this fit: {measured:.3f}, with its 95% interval"
        ax.errorbar(
            sizes[0],
            measured,
            [[measured - low], [high - measured]],
            fmt="s",
            color=style(1).color,
            capsize=4,
            label=label,
        )
    if more_rows:
        ax.plot(list(more_rows), list(more_rows.values()), "o-", color=style(0).color, label="predicted with more rows")
    if tau is not None:
        ax.axhline(tau, label=f"target: {tau:g}", **GUIDE)
    ax.set(xlabel="training rows, n", ylabel="coverage, $P(Y \\leq$ prediction$)$", xscale="log")
    ax.set_xticks(sizes, [f"{size:,}" for size in sizes])
    ax.set_xticks([], minor=True)
    ax.margins(0.1)
    ax.legend(fontsize="small")
    return ax


def plot_row_coverage(
    prediction: PopulationPrediction | PopulationInterval,
    ax: Axes | None = None,
    *,
    by: object = "leverage",
    groups: int = 10,
) -> Axes:
    """Draw the coverage against leverage or a column, in the groups of `coverage_by`, for a single point."""
    table, ax, look = prediction.coverage_by(by, groups), axes(ax), style(0)
    ax.plot(table["median"], table["coverage"], color=look.color, marker=look.marker, label="a group of rows")
    ax.axhline(prediction.coverage, color=style(1).color, linestyle="--", label=f"all rows: {prediction.coverage:.3f}")
    is_interval = isinstance(prediction, PopulationInterval)
    fields = prediction.to_dict()
    ax.axhline(fields["upper_level"] - fields["lower_level"] if is_interval else fields["tau"], label="target", **GUIDE)
    name = by if isinstance(by, str) else f"column {by!s}" if np.isscalar(by) else getattr(by, "name", None) or "value"
    ax.set(xlabel=f"{name}, median of the group", ylabel="coverage")
    ax.legend(fontsize="small")
    return ax
