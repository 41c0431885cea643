"""Draw the pictures of the manual into images/. The paper's figures come from `qrcoverage reproduce`."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from sklearn.datasets import load_diabetes

import qrcoverage as qc
from qrcoverage import plots


def coverage(ax):
    plots.plot_coverage(qc.predict(np.linspace(0, 0.6, 61), [[0.8], [0.9], [0.95]]), ax)


def reach(ax):
    tau = np.linspace(0.5001, 0.9995, 61)
    plots.plot_reach(tau, qc.critical_gamma(tau), qc.critical_gamma(tau, method="additive"), ax)


def interval(ax):
    plots.plot_interval(qc.predict_interval(np.linspace(0, 0.95, 49), 0.05, 0.95), ax)


def population(left, right):
    rows = qc.Population(*load_diabetes(return_X_y=True))
    plots.plot_coverage_against_n(rows.predict(np.geomspace(30, 2000, 20).round(), [[0.8], [0.9], [0.95]]), left)
    plots.plot_row_coverage(rows.predict(50, 0.9), right)


if __name__ == "__main__":
    for draw, panels in ((coverage, 1), (reach, 1), (interval, 1), (population, 2)):
        figure = Figure(figsize=(6.4 if panels == 1 else 11.5, 4), layout="constrained")
        draw(*figure.subplots(1, panels, squeeze=False)[0])
        figure.savefig(Path(__file__).with_name("images") / f"{draw.__name__}.png", dpi=110)
