"""What the plots are built from: the results that each takes, styles, series that share one axes, curves and atoms.

Each series remembers its setting. What all the settings have in common becomes the title, and what tells them apart
goes to the legend.
"""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.colors import to_hex
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from qrcoverage._base._arguments import Array, ArrayLike, Number, brief, choice
from qrcoverage._base._refusals import InvalidTypeError, InvalidValueError
from ._axes import label_axis, numbered, show_range

if TYPE_CHECKING:
    import pandas as pd

# The classes go by name, so that a plot of the theory loads neither the estimators nor the simulations.
_DRAWS = {
    "plot_coverage": ("Prediction", "SamplePrediction", "PopulationPrediction"),
    "plot_dual_law": ("Prediction", "DualLaw"),
    "plot_coefficient_law": ("Prediction", "CoefficientLaw", "Simulation"),
    "plot_selection_tradeoff": ("Prediction", "CoefficientLaw"),
    "plot_reach_around": ("Prediction",),
    "plot_interval": ("IntervalPrediction", "PopulationInterval"),
    "plot_coverage_law": ("SamplePrediction", "Simulation", "IntervalSimulation", "EstimatorSimulation"),
    "plot_coverage_against_n": ("SamplePrediction", "PopulationPrediction", "PopulationInterval"),
    "plot_row_coverage": ("PopulationPrediction", "PopulationInterval"),
    "plot_slopes": ("SlopeInference",),
    "plot_slope_against_tau": ("SlopeInference",),
    "plot_diagnosis": ("Diagnosis",),
    "plot_dual_histogram": ("Simulation", "DualHistogram"),
    "plot_convergence": ("CheckResult",),
    "checks_figure": ("CheckResult",),
    "plot_panel": ("Panel",),
    "experiment_figure": ("Experiment",),
}
# Results that no plot takes whole, and what to draw of them.
_PARTS = {
    "Correction": "plot_dual_law draws its .prediction",
    "Population": "plot_coverage_against_n draws the result of its .predict",
    "Report": "checks_figure draws its .results",
}

STRENGTHS = ("l1", "l2", "strength")
AXIS_LABELS = {
    "n": "training rows, n",
    "d": "features, d",
    "gamma": "$\\gamma = d/n$",
    "tau": "level $\\tau$",
    "l1": "lasso strength $\\lambda_1$",
    "l2": "ridge strength $\\lambda_2$",
    "strength": "strength of the penalty",
    "intercept": "fixed intercept",
}
COVERAGE_LABEL = "coverage, $P(Y \\leq$ prediction$)$"
FRACTION = "fraction of new rows"  # true of every kind of coverage, and of crossing

_SYMBOLS = {"gamma": "$\\gamma$", "tau": "$\\tau$"}
_ARGUMENTS = ("lower_level", "upper_level", *AXIS_LABELS)

Setting = Mapping[str, str]
"""The words for each part of a model, such as {"tau": "τ = 0.9", "noise": "noise: t(3)"}."""

_TARGET = "target"  # the gid of a line that marks one
_OPTIONAL = ("signal", "design")  # a result that does not depend on these goes with any value of them
_TITLE_WIDTH = 84  # characters of small type that fit above axes of the default size
_MOST_INSIDE, _MOST_BESIDE = 6, 13  # entries of a legend that fit inside such axes, and beside them

_MOST_MARKED = 11  # points of a curve that each get a marker; more read as a smooth line
_WIDE_RANGE = 20  # the ratio of the largest strength to the least from which a logarithmic axis shows more
_MOST_FINE_RANGE = 1000  # the same ratio up to which there is room for ticks at 2 and 5 as well as at powers of ten
_DIGITS = 12  # targets that differ only past these are one, as 0.95 − 0.05 and 0.9 are

_FLAT = 1e-3  # a density that stays below this is rounding beside its atoms, and must not set the scale
_MOST_NUMBERED = 3  # atoms that each get their mass written beside them


def require_drawable(plot: str, result: object) -> None:
    """Refuse a result that this plot cannot draw, and name the plots that can."""
    kinds = {kind.__name__ for kind in type(result).__mro__ if kind.__module__.startswith("qrcoverage.")}
    if kinds.intersection(_DRAWS[plot]):
        return
    others = [name for name, drawn in _DRAWS.items() if kinds.intersection(drawn)]
    remedies = [f"draw that with {' or '.join(others)}"] if others else [_PARTS[kind] for kind in kinds & _PARTS.keys()]
    given = type(result).__name__ if kinds else brief(result)
    raise InvalidTypeError(f"{plot} draws a result of type {' or '.join(_DRAWS[plot])}, got {given}", remedies=remedies)


def require_one_point(argument: str, value: Number) -> None:
    """Refuse a result that is a grid or has no answer, as told by one `value` of it."""
    if shape := np.shape(value):
        raise InvalidValueError(f"must be for a single point, got the shape {shape}", argument=argument)
    if np.isnan(value):
        raise InvalidValueError("has no answer to draw, since it did not converge", argument=argument)


class Style(NamedTuple):
    """The look of one series."""

    color: str
    marker: str
    dashes: Any
    hatch: str


# The colours are Okabe and Ito's, which readers with any common colour blindness can tell apart.
_STYLES = (
    Style("#0072B2", "o", "-", ""),
    Style("#D55E00", "s", "--", "////"),
    Style("#009E73", "^", "-.", "...."),
    Style("#CC79A7", "D", (0, (1, 1)), "xxxx"),
    Style("#E69F00", "v", (0, (5, 1, 1, 1, 1, 1)), "\\\\\\\\"),
    Style("#56B4E9", "P", (0, (8, 2)), "----"),
)
_LIGHTEST = 0.9  # of the colour map, whose end is too pale for a line
BINS = 40  # of a histogram of thousands of values
POINTS = 400  # along a smooth curve: about one for each pixel
HEADROOM = 1.45  # the top of an axis over the highest density, which leaves room for the legend
BELOW_LEGEND = 0.72  # the fraction of that axis up to which a vertical line is clear of it
GUIDE: dict[str, Any] = {"color": "0.35", "linestyle": ":", "linewidth": 1.2, "zorder": 1}
# Markers that may lie on the frame. The layout must ignore them, or it takes an empty set for the figure's corner.
ON_FRAME: dict[str, Any] = {"linestyle": "", "clip_on": False, "in_layout": False}
MARK: dict[str, Any] = {"marker": "*", "color": "black", "mec": "white", "markersize": 15, "zorder": 5, **ON_FRAME}


def style(k: int, count: int = 1) -> Style:
    """Return the look of the k-th of so many series. Past six, the colours run from dark to light in their order."""
    look = _STYLES[k % len(_STYLES)]
    if count <= len(_STYLES):
        return look
    return look._replace(color=to_hex(colormaps["viridis"](_LIGHTEST * k / (count - 1))), dashes="-")


def _arguments_in(frame: "pd.DataFrame") -> list[str]:
    """Return the columns of a result's frame that are numeric arguments, and not answers."""
    return [name for name in _ARGUMENTS if name in frame]


def setting_of(fields: dict[str, Any], frame: "pd.DataFrame | None" = None, without: tuple[str, ...] = ()) -> Setting:
    """Describe the model of a single point, or what some points of a grid have in common.

    Args:
        fields: The `to_dict` of a result.
        frame: Some rows of its frame, if it is a grid.
        without: Arguments to leave out, because an axis shows them.
    """
    unused = [name for name in ("l1", "l2") if not np.any(fields.get(name, 0))]
    numbers = {name: fields[name] for name in _ARGUMENTS if name in fields}
    if frame is not None:
        numbers = {name: frame[name].iloc[0] for name in _arguments_in(frame) if frame[name].nunique() == 1}

    setting = {}
    if "lower_level" in numbers and "upper_level" in numbers:
        setting["levels"] = f"{numbers['lower_level']:.10g} to {numbers['upper_level']:.10g}"
    for name, value in numbers.items():
        if name in AXIS_LABELS and name not in (*without, *unused):
            digits = f"{int(value):,}" if name in ("n", "d") else f"{value:.4g}" if name != "tau" else f"{value:.10g}"
            setting[name] = f"{_SYMBOLS.get(name, name)} = {digits}"
    has_own_penalty = "penalty" in fields and "l1" not in fields
    is_penalised = has_own_penalty or len(unused) < 2
    # Plain quantile regression does not depend on the signal unless it is penalised.
    named = {"penalty": has_own_penalty, "noise": True, "signal": is_penalised or "estimator" in fields, "design": True}
    return setting | {
        name: f"{name}: {fields[name]}" for name, matters in named.items() if matters and fields.get(name)
    }


class Series(NamedTuple):
    """What a line stands for.

    Attributes:
        number: Its place among the series of its axes, which picks its style. A series may have several lines.
        setting: The model that it is about.
        heading: The start of its entry in the legend, or all of it if `is_named`.
        is_named: Whether the user gave that entry.
    """

    number: int
    setting: Setting
    heading: str = ""
    is_named: bool = False


_series: WeakKeyDictionary[Artist, Series] = WeakKeyDictionary()
_our_entries: WeakKeyDictionary[Artist, str] = WeakKeyDictionary()
_masses: WeakKeyDictionary[Line2D, Array] = WeakKeyDictionary()  # of the markers of atoms
_our_titles: WeakKeyDictionary[Axes, str] = WeakKeyDictionary()


def _series_count(ax: Axes) -> int:
    """Return how many series these axes hold, which is the number of the next one's style."""
    return len({_series[line].number for line in ax.lines if line in _series})


def next_series(ax: Axes, setting: Setting, heading: str, label: str | None) -> Series:
    """Return one more series for these axes, with the user's `label` in the legend, or else with this heading."""
    return Series(_series_count(ax), setting, heading if label is None else str(label), is_named=label is not None)


def draw_series(
    ax: Axes, x: ArrayLike, y: ArrayLike, series: Series, look: Mapping[str, Any], line: Mapping[str, Any]
) -> Line2D:
    """Draw one line in our `look`, over which the user's keywords in `line` prevail."""
    (drawn,) = ax.plot(x, y, **{**look, **normalize_kwargs(dict(line), Line2D)})
    _series[drawn] = series
    return drawn


def mark_target(ax: Axes, drawn: Line2D, label: str = "target") -> None:
    """Keep a line that was just drawn as a target, unless the axes have it. Equal labels get one entry in all."""
    others = [line for line in ax.lines if line.get_gid() == _TARGET]
    if any(np.array_equal(line.get_xydata(), drawn.get_xydata()) for line in others):
        drawn.remove()
        return
    drawn.set(gid=_TARGET, **GUIDE)
    if all(line.get_label() != label for line in others):
        drawn.set_label(label)


def name_series(ax: Axes) -> None:
    """Label every series of the axes by what sets it apart, and put what they have in common in the title."""
    lines = {line: _series[line] for line in (*ax.patches, *ax.lines) if line in _series}
    settings = [series.setting for series in lines.values()]
    common = {
        name: words
        for setting in settings
        for name, words in setting.items()
        if all(other.get(name, words if name in _OPTIONAL else None) == words for other in settings)
    }
    in_legend, entries = set[str](), list[str]()
    for line, series in lines.items():
        parts = [series.heading] if series.heading else []
        if not series.is_named:
            own = series.heading.split(", ")
            parts += [words for name, words in series.setting.items() if name not in common and words not in own]
            in_legend.update(own)
        entry = ", ".join(parts)
        entries.append(entry if series.is_named or not entry else numbered(entry, entries))
        if line not in _our_entries or line.get_label() == _our_entries[line]:  # or else the user has changed it
            line.set_label(entries[-1])
            _our_entries[line] = str(line.get_label())
    name_setting(ax, {name: words for name, words in common.items() if words not in in_legend})


def finished(ax: Axes, **placement: Any) -> Axes:
    """Name the series of the axes, add their legend, and return the axes."""
    name_series(ax)
    legend(ax, **placement)
    return ax


def set_title(ax: Axes, title: str, fontsize: str) -> None:
    """Give the axes a title, unless the user has."""
    if ax.get_title() in ("", _our_titles.get(ax)):
        _our_titles[ax] = title
        ax.set_title(title, fontsize=fontsize)


def name_setting(ax: Axes, setting: Setting) -> None:
    """Put a setting in the title."""
    # The parts hold no ordinary space while the text is filled, so that no line breaks within a formula.
    parts = [words.replace(" ", "\0") if len(words) < _TITLE_WIDTH else words for words in setting.values()]
    set_title(ax, textwrap.fill("; ".join(parts), _TITLE_WIDTH, break_on_hyphens=False).replace("\0", " "), "small")


def legend(ax: Axes, **placement: Any) -> None:
    """Add a legend with the targets last: inside if it is short, and otherwise beside the axes, as much as fits."""
    entries = sorted(zip(*ax.get_legend_handles_labels(), strict=True), key=lambda e: e[0].get_gid() == _TARGET)
    if len(entries) > _MOST_INSIDE:
        placement = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "frameon": False}
        evenly = np.unique(np.linspace(0, len(entries) - 2, _MOST_BESIDE).round().astype(int))
        entries = [*(entries[k] for k in evenly), entries[-1]]
    if entries:
        ax.legend(*zip(*entries, strict=True), fontsize="small", **placement)


class Curve(NamedTuple):
    """The points of a grid that lie on one curve, in order, and how that curve is named and drawn."""

    points: "pd.DataFrame"
    series: Series
    look: dict[str, Any]

    def of(self, quantity: str, **look: Any) -> "Curve":
        """Return the same curve for one of several quantities, which differ in their look and their heading."""
        heading = f"{self.series.heading}: {quantity}" if self.series.is_named else f"{quantity}, {self.series.heading}"
        return Curve(self.points, self.series._replace(heading=heading), self.look | look)


def horizontal_argument(frame: "pd.DataFrame", preferred: Sequence[str], against: str | None = None) -> str:
    """Return `against` if it is given, and otherwise the first of the preferred arguments that varies."""
    present = [name for name in preferred if name in frame]
    if against is not None:
        return choice("against", against, present)
    return next((name for name in present if frame[name].nunique() > 1), present[0])


def curves(
    ax: Axes, fields: dict[str, Any], frame: "pd.DataFrame", x: str, label: str | None, heading: str = ""
) -> Iterator[Curve]:
    """Split the frame of a result into curves against the argument x.

    Args:
        ax: The axes, whose earlier series keep their styles to themselves.
        fields: The `to_dict` of the result, which names the model.
        frame: Its frame.
        x: The argument that varies along a curve.
        label: The user's label. If there are several curves, each adds what sets it apart.
        heading: The part of the setting with which an entry of the legend starts if there is no label.
    """
    # An argument that moves in step with x, as the two strengths of an elastic net may, does not split a curve.
    others = [name for name in _arguments_in(frame) if name != x]
    splitting = [name for name in others if (frame.groupby(x)[name].nunique() > 1).any()]
    frame = frame.sort_values(x)
    parts = [part for _, part in frame.groupby(splitting)] if splitting else [frame]
    settings = [setting_of(fields, part, without=(x,)) for part in parts]
    first = _series_count(ax)
    for k, (part, setting) in enumerate(zip(parts, settings, strict=True)):
        look = style(first + k, first + len(parts))
        marker = look.marker if len(part) <= _MOST_MARKED else None
        start = setting.get(heading, "") if label is None else _with_what_differs(label, setting, settings)
        series = Series(first + k, setting, start, is_named=label is not None)
        yield Curve(part, series, {"color": look.color, "linestyle": look.dashes, "marker": marker})


def _with_what_differs(label: str, setting: Setting, settings: list[Setting]) -> str:
    apart = [words for name, words in setting.items() if any(other.get(name) != words for other in settings)]
    return ", ".join([str(label), *apart])


def draw_curve(ax: Axes, curve: Curve, x: str, y: str, line: Mapping[str, Any]) -> Line2D:
    """Draw one column of a curve's points against another."""
    return draw_series(ax, curve.points[x].to_numpy(), curve.points[y].to_numpy(), curve.series, curve.look, line)


def mark_target_coverage(ax: Axes, frame: "pd.DataFrame") -> None:
    """Draw a level line at each coverage that the points of a frame aim for."""
    targets = frame["tau"] if "tau" in frame else frame["upper_level"] - frame["lower_level"]
    for target in np.unique(targets.round(_DIGITS)):
        mark_target(ax, ax.axhline(target))


def set_horizontal_axis(ax: Axes, x: str) -> None:
    """Label the axis of an argument. That of n is logarithmic, and so is that of a strength with a wide range."""
    label_axis(ax, "x", AXIS_LABELS[x])
    least, most = ax.dataLim.intervalx  # of the earlier curves too
    ratio = most / least if least > 0 else 0
    if not ratio and ax.get_xscale() == "log":
        ax.set_xscale("linear")
    elif ratio and (x == "n" or (x in STRENGTHS and ratio >= _WIDE_RANGE)):
        ax.set_xscale("log")
        if ratio <= _MOST_FINE_RANGE:
            ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
            ax.xaxis.set_minor_formatter(NullFormatter())


def draw_law(
    ax: Axes, t: Array, density: Array, atoms: Mapping[float, float], series: Series, line: Mapping[str, Any]
) -> Line2D:
    """Draw a density and the masses at some places, and return the density's line."""
    look = style(series.number)
    curve = draw_series(ax, t, density, series, {"color": look.color, "linestyle": look.dashes}, line)
    _make_room(ax, density)
    if atoms:
        is_alone = not (series.number or series.is_named)
        label = "atoms in theory (right axis)" if is_alone else None
        _mark_atoms(ax, atoms, marker=look.marker, color=curve.get_color(), label=label)
        _draw_stems(ax, atoms, curve, is_numbered=not series.number and len(atoms) <= _MOST_NUMBERED)
    name_series(ax)
    return curve


def draw_histogram(ax: Axes, edges: Array, density: Array, atoms: Mapping[float, float], series: Series) -> None:
    """Draw simulated values: a histogram of those between the atoms, and a cross at the fraction on each atom."""
    earlier = sum(patch in _series for patch in ax.patches)
    color = style(-earlier).color if earlier else "black"  # from the far end of the styles, which lines reach last
    look = {"facecolor": (color, 0.3)} if earlier else {"color": "0.8"}
    _series[ax.stairs(density, edges, fill=True, **look)] = series
    _make_room(ax, density)
    if atoms:
        label = None if earlier else "atoms in simulation"
        _mark_atoms(ax, atoms, marker="x", color=color, markersize=9, zorder=5, label=label)
    name_series(ax)


def _make_room(ax: Axes, density: Array) -> None:
    """Raise the top of the axes to hold this density."""
    highest = float(np.max(density, initial=0.0))
    show_range(ax, "y", 0, HEADROOM * highest if highest > _FLAT else 1.0)
    label_axis(ax, "y", "density")


def _mark_atoms(ax: Axes, atoms: Mapping[float, float], **look: Any) -> None:
    """Mark masses on a scale of their own, which runs from 0 at the bottom of the axes to 1 at the top."""

    def height(mass: ArrayLike) -> Array:
        bottom, top = ax.get_ylim()
        return bottom + (top - bottom) * np.asarray(mass, dtype=np.float64)

    def mass(y: ArrayLike) -> Array:
        bottom, top = ax.get_ylim()
        return (np.asarray(y, dtype=np.float64) - bottom) / (top - bottom)

    def follow_limits(_: Axes) -> None:
        for markers in filter(_masses.__contains__, ax.lines):
            markers.set_ydata(height(_masses[markers]))

    if not any(markers in _masses for markers in ax.lines):
        ax.secondary_yaxis("right", functions=(mass, height)).set_ylabel("mass of an atom")
        ax.callbacks.connect("ylim_changed", follow_limits)
    masses = np.array(list(atoms.values()))
    _masses[ax.plot(list(atoms), height(masses), **ON_FRAME, **look)[0]] = masses


def _draw_stems(ax: Axes, atoms: Mapping[float, float], curve: Line2D, is_numbered: bool) -> None:
    in_mass = ax.get_xaxis_transform()
    ax.vlines(list(atoms), 0, list(atoms.values()), color=curve.get_color(), linewidth=2.5, transform=in_mass)
    middle = np.mean(np.asarray(curve.get_xdata())[[0, -1]])
    for place, mass in atoms.items() if is_numbered else ():
        side, align = (-1, "right") if place < middle else (1, "left")
        ax.annotate(f"{mass:.3g}", (place, mass), (8 * side, 3), in_mass, "offset points", ha=align, fontsize="small")
