"""Several results on one axes, the coefficients, a diagnosis, and results of the wrong kind."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import qrcoverage as qc
from qrcoverage import plots
from tests.plots.test_plots import ax, line  # noqa: F401  (a fixture)
from tests.solvers.references import gaussian

# ruff: noqa: F811
SPARSE = qc.GaussianMixture([0.8, 0.2], [0, 0], [0, 3])


def entries(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_settings_that_share_an_axes_are_told_apart_and_the_title_has_the_rest(ax):
    for noise in (stats.t(3), stats.laplace()):
        plots.plot_coverage(qc.predict([0.1, 0.3], 0.9, noise=noise, penalty=qc.L2(0.5)), ax)
    first, second, target = entries(ax)
    assert ("noise: t(" in first, "noise: laplace" in second, target) == (True, True, "target")
    assert ("l2 = 0.5" in ax.get_title(), "noise" in ax.get_title()) == (True, False)
    assert ax.lines[0].get_color() != ax.lines[-1].get_color()


def test_the_bias_against_a_strength_with_the_users_label_and_keywords(ax):
    p = qc.predict(0.3, 0.9, penalty=qc.L2([0.01, 0.1, 1]))
    plots.plot_coverage(p, ax, bias=True, label="mine", c="red", lw=3)
    assert np.array(line(ax, "mine")) == pytest.approx(np.array([[0.01, 0.1, 1], p.bias]))
    assert (ax.lines[0].get_color(), ax.lines[0].get_linewidth(), ax.get_xscale()) == ("red", 3, "log")


def test_the_duals_of_a_simulation(ax):
    s = qc.simulate(50, 10, 0.9, trials=5, keep_duals=True)
    heights, edges, _ = plots.plot_dual_histogram(s, ax).patches[0].get_data()
    plots.plot_dual_law(qc.predict(0.2, 0.9), ax)
    assert heights @ np.diff(edges) == pytest.approx(11 / 50)
    assert line(ax, "atoms in simulation")[1] / ax.get_ylim()[1] == pytest.approx(
        [np.mean(s.duals == e) for e in edges[[0, -1]]]
    )
    with pytest.raises(ValueError, match="keep_duals=True"):
        plots.plot_dual_histogram(qc.simulate(50, 10, 0.9, trials=1), ax)


def test_the_law_of_a_coefficient_over_its_histogram(ax):
    model = {"penalty": qc.L1(0.3), "signal": SPARSE}
    s, p = qc.simulate(100, 30, 0.9, trials=10, keep_coef=True, **model), qc.predict(0.3, 0.9, **model)
    plots.plot_coefficient_law(p, plots.plot_coefficient_law(s, ax))
    t, density = line(ax, "density")
    assert density == pytest.approx(p.coefficient_law.pdf(t))
    masses = [line(ax, f"atoms in {kind}")[1][0] / ax.get_ylim()[1] for kind in ("theory", "simulation")]
    assert masses == pytest.approx([1 - p.nonzero_share, np.mean(s.coef == 0)])


def test_the_tradeoff_of_a_lasso(ax):
    p = qc.predict(0.3, [[0.5], [0.9]], penalty=qc.L1([0.1, 0.3, 1]), signal=SPARSE)
    law = p.coefficient_law
    drawn = line(plots.plot_selection_tradeoff(p, ax), "$\\tau$ = 0.9")
    assert np.array(drawn) == pytest.approx(np.array([law.power[1], law.false_discovery_proportion[1]]))
    with pytest.raises(qc.NoSolutionError, match="sparse signal"):
        plots.plot_selection_tradeoff(qc.predict(0.3, 0.9, penalty=qc.L1([0.1, 1])), ax)


def test_an_estimator_beside_the_plain_fit(ax):
    runs = [
        qc.simulate(60, 6, 0.8, trials=9, estimator=estimator) for estimator in (None, qc.SplitConformalRegressor())
    ]
    for run in runs:
        plots.plot_coverage_law(run, ax)
    for name in ("plain fit", "SplitConformalRegressor"):
        x, y = line(ax, name)
        assert np.trapezoid(y, x) == pytest.approx(1)
    assert [entry for entry in entries(ax) if entry.startswith("mean")] == [
        f"mean: {r.coverage.mean():.3f}" for r in runs
    ]


def test_a_diagnosis(ax):
    report = qc.diagnose(*gaussian(100, 10), 0.9)
    assert plots.plot_diagnosis(report, ax, more_rows={200: 0.87, 1000: 0.89}) is ax
    point, _, (bar,) = ax.containers[0]
    assert point.get_xydata().tolist() == [[100, report.loo_coverage]]
    assert bar.get_segments()[0][:, 1] == pytest.approx(report.coverage_interval())
    assert np.array(line(ax, "predicted")).tolist() == [[200, 1000], [0.87, 0.89]]
    assert line(ax, "target")[1] == [0.9, 0.9]


def test_a_setting_is_marked_among_the_regions(ax):
    plots.plot_reach_around(qc.predict(0.3, 0.9), ax)
    additive, level, mark = (drawn.get_xydata() for drawn in ax.lines)
    assert mark.tolist() == [[0.3, 0.9]]
    assert level[level[:, 1] == 0.9, 0] == pytest.approx(qc.critical_gamma(0.9))
    assert (additive[:, 0] >= level[:, 0]).all()


@pytest.mark.parametrize("name", [name for name in plots.__all__ if name != "plot_reach"])
def test_a_result_of_the_wrong_kind_is_sent_to_its_own_plot(name):
    wrong, own = (
        (qc.predict(0.3, 0.9), "plot_coverage")
        if name == "plot_interval"
        else (qc.predict_interval(0.3, 0.1, 0.9), "plot_interval")
    )
    more = [0] if name == "plot_slope_against_tau" else []
    with pytest.raises(TypeError, match=f"{name} draws a result of type .*; draw that with {own}"):
        getattr(plots, name)(wrong, *more)


def test_axes_must_be_axes():
    with pytest.raises(TypeError, match="ax must be one of matplotlib's Axes"):
        plots.plot_coverage(qc.predict(0.3, 0.9), Figure())


def test_second_slopes_keep_the_rows_and_the_limits_of_the_first(ax):
    X, y = gaussian(80, 3)
    first, second = qc.slope_inference(X, 10 * y, 0.5), qc.slope_inference(X, y, 0.75)
    left, right = plots.plot_slopes(first, ax, columns=[0, 1]).get_xlim()
    plots.plot_slopes(second, ax, columns=[2, 0])
    names = [label.get_text() for label in ax.get_yticklabels()]
    assert names == list(first.terms)
    for result, words, columns in ((first, "$\\tau$ = 0.5", [0, 1]), (second, "$\\tau$ = 0.75", [2, 0])):
        slopes, rows = line(ax, words)
        assert (slopes.tolist(), rows.round().tolist()) == (result.coef[columns].tolist(), columns)
    assert ax.get_xlim()[0] <= left < right <= ax.get_xlim()[1]
    assert (ax.get_xlabel(), ax.get_ylim()) == ("slope", (2.5, -0.5))


def test_slopes_side_by_side_share_their_rows():
    result, (left, right) = qc.slope_inference(*gaussian(80, 3), 0.5), Figure().subplots(1, 2, sharey=True)
    plots.plot_slopes(result, left, columns=[1, 0])
    plots.plot_slopes(result, right, columns=[0, 2])
    assert [label.get_text() for label in left.get_yticklabels()] == [result.terms[j] for j in (1, 0, 2)]
    assert right.lines[0].get_ydata().tolist() == [1, 2]


def test_a_panel_of_slopes_takes_no_room_from_its_neighbours():
    results = [qc.slope_inference(*gaussian(80, 3), tau) for tau in (0.5, 0.75)]
    panels = Figure(figsize=(12, 4), layout="constrained").subplots(1, 3)
    plots.plot_slopes(results[0], panels[1])
    plots.plot_slope_against_tau(results, 0, panels[2])
    panels[0].figure.draw_without_rendering()
    boxes = [panel.get_tightbbox() for panel in panels]
    assert boxes[0].x1 < boxes[1].x0 < boxes[1].x1 < boxes[2].x0


def test_the_users_drawing_and_labels_stay(ax):
    ax.plot([0, 0.5], [-1, 2])
    ax.set_xlabel("mine")
    plots.plot_interval(qc.predict_interval([0.1, 0.3], 0.1, 0.9), ax)
    ax.lines[1].set_label("renamed")
    plots.plot_coverage(qc.predict([0.1, 0.9], 0.9), ax)
    assert ax.get_ylim()[0] < -1 < 2 < ax.get_ylim()[1]
    assert (ax.get_xlabel(), ax.get_ylabel(), entries(ax)[0]) == ("mine", "fraction of new rows", "renamed")


def test_another_quantity_gets_a_warning_and_room(ax):
    plots.plot_interval(qc.predict_interval([0.1, 0.3], 0.1, 0.9), ax)
    with pytest.warns(qc.QRCoverageWarning, match="already shows 'fraction of new rows' along y"):
        plots.plot_coverage(qc.predict([0.1, 0.9], 0.9), ax, bias=True)
    assert ax.get_ylim()[0] < -0.3 < 1 <= ax.get_ylim()[1]
    assert ("fraction" in ax.get_ylabel(), "bias" in ax.get_ylabel()) == (True, True)
    ax.clear()
    plots.plot_dual_law(qc.predict(0.3, 0.9), ax)


@pytest.mark.parametrize("plot", [plots.plot_dual_histogram, plots.plot_coefficient_law, plots.plot_coverage_law])
def test_simulations_get_entries_of_their_own(ax, plot):
    for options in ({}, {"seed": 1}, {"noise": stats.t(3)}):
        plot(qc.simulate(50, 10, 0.9, trials=5, keep_duals=True, keep_coef=True, **options), ax)
    assert len(set(entries(ax))) == len(entries(ax)) >= 3
    assert "noise" not in ax.get_title()


def test_atoms_keep_their_mass_when_the_limits_change():
    left, right = Figure().subplots(1, 2, sharey=True)
    p = qc.predict(0.05, 0.9)
    plots.plot_dual_law(p, left)
    plots.plot_dual_law(qc.predict(0.8, 0.9), right)
    for _ in range(2):
        assert line(left, "atoms")[1] / left.get_ylim()[1] == pytest.approx([p.atom_lower, p.atom_upper])
        right.set_ylim(0, 3)
