"""Each plot draws the numbers that it was given, on the axes that it was given."""

from dataclasses import replace

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import qrcoverage as qc
from qrcoverage import plots


@pytest.fixture
def ax():
    style = dict(mpl.rcParams)
    axes = Figure().subplots()
    yield axes
    axes.figure.draw_without_rendering()
    assert {**mpl.rcParams, "backend": None} == {**style, "backend": None}


def line(ax, label):
    (found,) = (line for line in ax.lines if line.get_label().startswith(label))
    return found.get_data()


@pytest.mark.parametrize("penalty", [None, qc.L1(1000)])
def test_dual_law(ax, penalty):
    p = qc.predict(0.3, 0.9, penalty=penalty)
    assert plots.plot_dual_law(p, ax) is ax
    t, density = line(ax, "density")
    assert np.trapezoid(density, t) == pytest.approx(p.interpolated_share, abs=1e-5)
    assert line(ax, "atoms")[1] / ax.get_ylim()[1] == pytest.approx([p.atom_lower, p.atom_upper])


def test_dual_law_needs_one_point(ax):
    with pytest.raises(ValueError, match="single point"):
        plots.plot_dual_law(qc.predict([0.1, 0.3], 0.9), ax)


def test_coverage_curves_differ_in_more_than_colour(ax):
    p = qc.predict([0.1, 0.2, 0.3], 0.9, penalty=qc.L2([[0], [1]]))
    assert plots.plot_coverage(p, ax) is ax
    assert line(ax, "$\\tau$ = 0.9, l2 = 1")[1] == pytest.approx(p.coverage[1])
    assert ax.lines[0].get_linestyle() != ax.lines[1].get_linestyle()


def test_reach(ax):
    assert plots.plot_reach([0.8, 0.9], [0.2, 0.1], [0.5, 0.2], ax) is ax
    assert [curve.get_xdata().tolist() for curve in ax.lines] == [[0.5, 0.2], [0.2, 0.1]]


def test_checks(ax):
    checks = ["thm:main_asym_consistency", "prop:M_u_is_0", "adjusted_level"]
    results = qc.validate(qc.Scenario(0.3, 0.9, checks=checks, sizes=[40, 80], trials=5), quick=True).results
    histogram = results[0].histogram
    assert plots.plot_dual_histogram(histogram, ax) is ax
    assert histogram.density @ np.diff(histogram.edges) + sum(histogram.atoms) == pytest.approx(1)
    figure = plots.checks_figure(results)
    figure.draw_without_rendering()
    assert line(figure.axes[2], "Wasserstein")[1] == pytest.approx(results[0].findings[0].rms_errors)


@pytest.mark.parametrize(("n", "d"), [(300, 90), (10, 0)])
def test_coverage_law(ax, n, d):
    s = qc.predict_sample(n, d, 0.95)
    assert plots.plot_coverage_law(s, ax) is ax
    x, density = line(ax, "density")
    assert np.trapezoid(x * density, x) == pytest.approx(s.coverage, abs=1e-3)
    with pytest.raises(ValueError, match="single point"):
        plots.plot_coverage_law(qc.predict_sample([100, 200], 5, 0.9), ax)


def test_interval(ax):
    p = qc.predict_interval([0.1, 0.3, 0.5], 0.1, 0.9, penalty=qc.L2([[0], [1]]))
    assert plots.plot_interval(p, ax) is ax
    assert line(ax, "coverage, 0.1 to 0.9, l2 = 1")[1] == pytest.approx(p.coverage[1])
    assert line(ax, "ends cross, 0.1 to 0.9, l2 = 0")[1] == pytest.approx(p.crossing[0])


def test_the_band_of_figure_1(ax):
    (panel,) = qc.reproduce(1).panels
    (band,) = (c for c in plots.plot_panel(panel, ax).collections if c.get_label().endswith("5% to 95%"))
    assert band.get_paths()[0].vertices[:, 1].max() == pytest.approx(
        1 - qc.predict_sample(300, 90, 0.9).coverage_range()[0]
    )


def test_a_box_spans_the_quartiles_of_its_trials(ax):
    trials = pd.DataFrame({"method": "plain", "d": np.repeat([1, 2], 5), "y": [1, 2, 3, 4, 5, 10, 30, 50, 70, 90]})
    plots.plot_panel(qc.validation.Panel.of(trials, "d", "y", "box"), ax)
    assert {(box.get_y(), box.get_y() + box.get_height()) for box in ax.patches} == {(2, 4), (30, 70)}


def test_simulated_coefficients_are_drawn_on_the_scale_of_the_signal(ax):
    """With next to no noise each √d·β̂_j is its signal, which is uniform from 2 to 3."""
    laws = {"signal": stats.uniform(2, 1), "noise": stats.norm(0, 1e-9)}
    (steps,) = plots.plot_coefficient_law(qc.simulate(40, 10, 0.5, trials=5, keep_coef=True, **laws), ax).patches
    assert 2 < steps.get_data().edges[0] < 2.5 < steps.get_data().edges[-1] < 3


def test_a_population_against_n_and_against_a_column(ax):
    X = np.random.default_rng(0).normal(size=(200, 5))
    population = qc.Population(X, noise_scale=np.exp(X[:, 2]))
    p = population.predict_interval([30, 60, 120], 0.1, 0.9, qc.L2([[0], [1]]))
    assert plots.plot_coverage_against_n(p, ax) is ax
    assert line(ax, "0.1 to 0.9, l2 = 1")[1] == pytest.approx(p.coverage[1])
    p, other = population.predict(60, 0.9), Figure().subplots()
    assert plots.plot_row_coverage(p, other, by=2, groups=2) is other
    noisy = X[:, 2] > np.median(X[:, 2])
    assert line(other, "a group")[1] == pytest.approx([p.row_coverage[~noisy].mean(), p.row_coverage[noisy].mean()])


def test_one_gamma_is_drawn_against_tau(ax):
    p = qc.predict(0.3, [0.9, 0.1, 0.5])
    x, y = line(plots.plot_coverage(p, ax), "$\\gamma$ = 0.3")
    assert (x.tolist(), y.tolist()) == ([0.1, 0.5, 0.9], sorted(p.coverage))


@pytest.mark.parametrize("levels", [7, 40])
def test_many_levels_each_look_different_and_their_legend_covers_nothing(ax, levels):
    plots.plot_coverage(qc.predict([0.1, 0.3], np.linspace(0.1, 0.9, levels)[:, None]), ax)
    ax.figure.draw_without_rendering()
    assert len({curve.get_color() for curve in ax.lines[:levels]}) == levels
    assert not ax.get_legend().get_window_extent().overlaps(ax.get_window_extent())


@pytest.mark.parametrize("tau", [0.999, 0.001])
def test_an_extreme_level_fills_its_axis(ax, tau):
    p = qc.predict(0.3, tau)
    t, density = line(plots.plot_dual_law(p, ax), "density")
    assert np.trapezoid(density, t) == pytest.approx(0.3, abs=2e-4)
    assert np.ptp(t[density > density.max() / 100]) > np.ptp(ax.get_xlim()) / 3
    assert "off the axis" in ax.get_legend().get_texts()[-1].get_text()


def test_theory_curves_stay_at_their_own_x(ax):
    (panel,) = qc.reproduce(1).panels
    two = {
        name: pd.concat([table, table.assign(method="other")])
        for name in ("summary", "theory")
        for table in [getattr(panel, name)]
    }
    assert line(plots.plot_panel(replace(panel, **two), ax), "other, theory")[0].tolist() == panel.theory["x"].tolist()
