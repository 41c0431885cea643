"""The numbers behind one of the paper's figures, and the machinery that gathers them."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Literal, Self, TypeAlias

import numpy as np
import pandas as pd

from qrcoverage._base._arguments import Array, ArrayLike
from qrcoverage._base._display import Tabular
from qrcoverage._base._refusals import ignored
from qrcoverage.estimators import AdditiveAdjustedRegressor, LevelAdjustedRegressor
from qrcoverage.estimators._search import Goal
from qrcoverage.estimators._tuned import Candidate, TunedEstimator
from qrcoverage.model import QRCoverageWarning
from qrcoverage.validation._simulation._checkpoint import Values
from qrcoverage.validation._simulation._runner import Runner

Measurements: TypeAlias = dict[str, dict[str, float]]
"""What one trial found: for each method, the value of each metric."""

Curve: TypeAlias = Callable[[Array], ArrayLike]
Band: TypeAlias = Callable[[Array], tuple[Array, Array]]
_NORMAL_POINT = 1.96  # of a 95% interval


@dataclass(frozen=True, eq=False, repr=False)
class Panel(Tabular):
    """One panel of a figure.

    Attributes:
        title: Its title.
        x_label: What the horizontal axis shows.
        y_label: What the vertical axis shows.
        kind: "box" to show the spread of the trials, or "mean" for their mean with a 95% interval.
        target: The value that the methods aim at, if any.
        summary: A row for each `method` and `x`, with `trials`, `mean`, `ci95` (a half-width), the percentiles `p05`,
            `p25`, `median`, `p75` and `p95`, and `theory` where the program predicts a value.
        theory: The predicted curves, with the columns `method`, `x` and `theory`. Where the spread is predicted too,
            both tables have its 5% and 95% points, `theory_p05` and `theory_p95`.
    """

    title: str
    x_label: str
    y_label: str
    kind: Literal["box", "mean"]
    target: float | None
    summary: pd.DataFrame
    theory: pd.DataFrame

    @classmethod
    def of(
        cls, trials: pd.DataFrame, x: str, y: str, kind: Literal["box", "mean"], *, title: str = "",
        y_label: str | None = None, target: float | None = None, theory: Mapping[str, Curve] | None = None,
        band: Mapping[str, Band] | None = None,
    ) -> Self:  # fmt: skip
        """Summarise the column `y` of `trials` against the column `x`, beside each method's `theory` and `band`."""
        rows = []
        for (method, at), group in trials.groupby(["method", x], sort=False):
            values = group[y].to_numpy()
            with np.errstate(invalid="ignore"):  # an infinite length has no spread
                half_width = _NORMAL_POINT * values.std(ddof=1) / np.sqrt(values.size)
                percentiles = np.percentile(values, [5, 25, 50, 75, 95])
            rows.append((method, at, values.size, values.mean(), half_width, *percentiles))
        columns = ["method", "x", "trials", "mean", "ci95", "p05", "p25", "median", "p75", "p95"]
        summary = pd.DataFrame(rows, columns=columns).astype({"x": float})
        grid = np.unique(np.r_[summary["x"], np.linspace(summary["x"].min(), summary["x"].max(), 61)])
        points = [
            (method, *pair)
            for method, f in (theory or {}).items()
            for pair in zip(grid, np.ravel(f(grid)), strict=True)
        ]
        curves = pd.DataFrame(points, columns=["method", "x", "theory"]).astype(
            {"method": str, "x": float, "theory": float}
        )
        for method, points_of in (band or {}).items():
            for name, values in zip(("theory_p05", "theory_p95"), points_of(grid), strict=True):
                curves.loc[curves["method"] == method, name] = values
        summary = summary.merge(curves, how="left", on=["method", "x"])
        return cls(title, x, y_label or y, kind, target, summary, curves)

    def to_frame(self) -> pd.DataFrame:
        """Return a copy of `summary`."""
        return self.summary.copy()

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes by name, with each table as a dict of its columns."""
        labels = self._attributes("title", "x_label", "y_label", "kind", "target")
        return labels | {"summary": self.summary.to_dict("list"), "theory": self.theory.to_dict("list")}

    def _rows(self) -> dict[str, object]:
        return {"title": self.title, "x": self.x_label, "y": self.y_label, "rows in summary": len(self.summary)}


@dataclass(frozen=True, eq=False, repr=False)
class Experiment(Tabular):
    """One of the paper's figures, as numbers.

    Attributes:
        figure: Its number in the paper.
        title: What it shows.
        panels: Its panels, row by row.
        columns: The number of panels in a row.
        trials: A row for each trial, setting and method.
    """

    figure: int
    title: str
    panels: tuple[Panel, ...]
    columns: int
    trials: pd.DataFrame

    def to_frame(self, table: Literal["summary", "theory"] = "summary") -> pd.DataFrame:
        """Return the `summary` or the `theory` of all panels in one DataFrame."""
        frames = [getattr(panel, table) for panel in self.panels]
        keys = [(k, panel.title, panel.x_label, panel.y_label) for k, panel in enumerate(self.panels, 1)]
        labels = ["panel", "title", "x_label", "y_label"]
        joined: pd.DataFrame = pd.concat(frames, keys=keys, names=labels)
        return joined.reset_index(labels).reset_index(drop=True)

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes by name, with the dict of each panel, and the trials as a dict of their columns."""
        tables = {"panels": [panel.to_dict() for panel in self.panels], "trials": self.trials.to_dict("list")}
        return {"figure": self.figure, "title": self.title, "columns": self.columns} | tables

    def _title(self) -> str:
        return f"Figure {self.figure}: {self.title}"

    def _rows(self) -> dict[str, object]:
        return {f"panel {k}": f"{panel.y_label} against {panel.x_label}" for k, panel in enumerate(self.panels, 1)}


@dataclass(frozen=True)
class Laboratory:
    """Runs the trials of one figure, with a checkpoint file for each setting."""

    figure: int
    quick: bool
    seed: int
    runner: Runner
    checkpoints: Path | None
    data: Mapping[str, tuple[pd.DataFrame, pd.Series[float]]] = field(default_factory=dict)

    def trials(self, trial: Callable[[np.random.Generator], Measurements], count: int, **setting: Any) -> pd.DataFrame:
        """Run `trial`, and return a row for each repetition and method. `setting` must identify the trial."""
        name = "-".join([f"figure{self.figure}", *(f"{key}{value}" for key, value in setting.items())])
        stem = f"{name}-seed{self.seed}{'-quick' if self.quick else ''}"
        records = self.runner.run(
            partial(_quietly, trial),
            count,
            (self.seed, zlib.crc32(name.encode())),
            name,
            None if self.checkpoints is None else self.checkpoints / f"{stem}.jsonl",
            {"figure": self.figure, "quick": self.quick, **setting},
        )
        return pd.DataFrame(
            {**setting, "trial": k, "method": method, **metrics}
            for k, record in enumerate(records)
            for method, metrics in record.items()
        )


def _quietly(trial: Callable[[np.random.Generator], Measurements], rng: np.random.Generator) -> Values:
    """A target out of reach, or an infinite bound, is what these experiments measure, and no cause for a warning."""
    with ignored(QRCoverageWarning):
        return trial(rng)


class _PapersChoice(TunedEstimator):
    """The paper chooses a penalty by its multiaccuracy error alone, whatever its loss."""

    def _choose(self, candidates: list[Candidate], goal: Goal) -> int:
        return min(range(len(candidates)), key=lambda k: candidates[k].sort_key())


class PapersLevelAdjustment(_PapersChoice, LevelAdjustedRegressor):
    """The level adjustment with the paper's choice of a penalty."""


class PapersAdditiveAdjustment(_PapersChoice, AdditiveAdjustedRegressor):
    """The additive adjustment with the paper's choice of a penalty."""
