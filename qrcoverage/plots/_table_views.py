"""Views of the predictions for a user's own table."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from qrcoverage.asymptotics import PopulationInterval, PopulationPrediction
from qrcoverage.plots._drawing import (
    AXIS_LABELS,
    COVERAGE_LABEL,
    GUIDE,
    axes,
    draw_series,
    legend,
    mark_target_coverage,
    name_series,
    next_series,
    require_drawable,
    setting_of,
    style,
)

if TYPE_CHECKING:
    from qrcoverage.estimators import Diagnosis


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
    if diagnosis is not None:
        require_drawable("plot_diagnosis", diagnosis)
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
    ax.set(xlabel=AXIS_LABELS["n"], ylabel=COVERAGE_LABEL, xscale="log")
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
    label: str | None = None,
    **line: Any,
) -> Axes:
    """Draw the coverage against leverage or a column, in the groups of `coverage_by`, for a single point.

    `label` and the line's keywords are as in `plot_coverage`.
    """
    require_drawable("plot_row_coverage", prediction)
    table, ax = prediction.coverage_by(by, groups), axes(ax)
    series = next_series(ax, setting_of(prediction.to_dict()), "a group of rows", label)
    look = {"color": style(series.number).color, "marker": style(series.number).marker}
    curve = draw_series(ax, table["median"], table["coverage"], series, look, line)
    words = f"all rows: {prediction.coverage:.3f}"
    ax.axhline(prediction.coverage, color=curve.get_color(), linestyle="--", linewidth=1, label=words)
    mark_target_coverage(ax, prediction.to_frame())
    name = by if isinstance(by, str) else f"column {by!s}" if np.isscalar(by) else getattr(by, "name", None) or "value"
    ax.set(xlabel=f"{name}, median of the group", ylabel="coverage")
    name_series(ax)
    legend(ax)
    return ax
