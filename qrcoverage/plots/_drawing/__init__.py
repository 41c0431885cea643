"""What the plots are built from: styles, series that share an axes, curves, and laws with atoms."""

from qrcoverage.plots._drawing._atoms import draw_histogram, draw_law
from qrcoverage.plots._drawing._curves import (
    curves,
    draw_curve,
    horizontal_argument,
    mark_target_coverage,
    set_horizontal_axis,
)
from qrcoverage.plots._drawing._drawable import require_drawable, require_one_point
from qrcoverage.plots._drawing._settings import AXIS_LABELS, COVERAGE_LABEL, STRENGTHS, setting_of
from qrcoverage.plots._drawing._shared_axes import (
    Series,
    draw_series,
    legend,
    mark_target,
    name_series,
    name_setting,
    next_series,
)
from qrcoverage.plots._drawing._style import BELOW_LEGEND, BINS, GUIDE, HEADROOM, MARK, POINTS, axes, style

__all__ = [
    "AXIS_LABELS",
    "BELOW_LEGEND",
    "BINS",
    "COVERAGE_LABEL",
    "GUIDE",
    "HEADROOM",
    "MARK",
    "POINTS",
    "STRENGTHS",
    "Series",
    "axes",
    "curves",
    "draw_curve",
    "draw_histogram",
    "draw_law",
    "draw_series",
    "horizontal_argument",
    "legend",
    "mark_target",
    "mark_target_coverage",
    "name_series",
    "name_setting",
    "next_series",
    "require_drawable",
    "require_one_point",
    "set_horizontal_axis",
    "setting_of",
    "style",
]
