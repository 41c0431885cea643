"""What a user of `slope_inference` sees: the table, the conversions, the messages and the plots."""

import pickle
from dataclasses import FrozenInstanceError

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import qrcoverage as qc
from tests.solvers.references import gaussian, highs

X, Y = gaussian(100, 3)
TABLE = pd.DataFrame(X, columns=["age", "dose", "a $ b $"]).assign(rare=np.arange(100) < 3)


@pytest.fixture(scope="module")
def result():
    return qc.slope_inference(TABLE, Y, 0.9, confidence_level=0.9)


def test_the_table(result):
    lines, (low, high) = repr(result).splitlines(), result.confidence_interval(0.9)
    assert lines[1].split() == ["coef", "t", "P>|t|", "[0.05", "0.95]"]
    assert lines[2].split() == ["intercept", f"{result.intercept:.5g}"]
    printed = [float(cell) for cell in lines[3].replace("<", "").split()[1:]]
    assert_allclose(printed, [result.coef[0], result.statistic[0], result.pvalue[0], low[0], high[0]], atol=0.006)
    assert lines[6].split()[-1] == "inf"
    assert "The intercept gets no test" in repr(result)
    assert "<td>inf</td>" in result._repr_html_()


def test_a_crowded_table_says_that_the_flags_are_weak(result):
    assert "often misses" in " ".join(repr(qc.slope_inference(*gaussian(30, 10), 0.9)).split())
    assert "often misses" not in " ".join(repr(result).split())


def test_conversions_and_pickles(result):
    table = result.to_frame()
    assert list(table.index) == list(TABLE.columns)
    assert list(table) == ["coef", "statistic", "pvalue", "low", "high", "drives_spread", "redundant"]
    assert_array_equal(table.high, result.to_dict()["high"])
    copy = pickle.loads(pickle.dumps(result))
    assert_array_equal(copy.confidence_interval(0.8), result.confidence_interval(0.8))
    joint = result.joint_test(["dose", 0], [0, 0.5])
    assert pickle.loads(pickle.dumps(joint)).to_dict() == joint.to_dict()
    assert joint.to_frame().loc[0, ["hypothesis", "df_num", "df_denom"]].tolist() == ["dose = 0, age = 0.5", 2, 95]
    assert result.joint_test("dose").pvalue == pytest.approx(result.pvalue[1])
    with pytest.raises(FrozenInstanceError):
        result.tau = 0.5


def test_later_changes_to_the_data_and_threads_change_nothing():
    features, targets = X.copy(), Y.copy()
    late = qc.slope_inference(features, targets, 0.7, n_jobs=2)
    features[:], targets[:] = 0, 0
    late.confidence_interval().low[:] = 0
    assert_array_equal(late.confidence_interval(), qc.slope_inference(X, Y, 0.7).confidence_interval())


def test_a_bar_for_the_tests_and_one_for_the_intervals(capsys):
    qc.slope_inference(X, Y, 0.7, progress=True).confidence_interval()
    shown = capsys.readouterr().err
    assert "tests" in shown
    assert "intervals" in shown


def test_a_redundant_column_is_left_out(result):
    wider = TABLE.copy()
    wider.insert(0, "const", 1.0)
    wider.insert(3, "sum", TABLE.age + TABLE.dose)
    with pytest.warns(qc.RedundantColumnsWarning, match="'const', 'sum'"):
        other = qc.slope_inference(wider, Y, 0.9, confidence_level=0.9)
    table = other.to_frame()
    pd.testing.assert_frame_equal(table[~table.redundant], result.to_frame())
    assert table.loc[["const", "sum"], "coef":"high"].isna().all(axis=None)
    assert other.joint_test(["sum", "rare"]).pvalue == pytest.approx(result.pvalue[3])
    for arguments in (["sum"], [["sum", "age"], 1]):
        with pytest.raises(ValueError, match="'sum', whose slope cannot be tested"):
            other.joint_test(*arguments)


def test_copied_rows_and_ties_are_told():
    with pytest.warns(qc.QRCoverageWarning, match="100 of the 200 rows are copies"):
        doubled = qc.slope_inference(np.vstack([X, X]), np.append(Y, Y), 0.9)
    assert doubled.copied_rows == 100
    assert "100 rows are copies" in repr(doubled)
    discrete = qc.slope_inference(X > 0, Y.round(), 0.5)
    assert (discrete.copied_rows, discrete.tied_rows > 0) == (0, True)
    assert "y has ties" in repr(discrete)


def test_near_copies_are_counted_with_the_copies():
    with pytest.warns(qc.QRCoverageWarning, match="100 of the 200 rows are copies"):
        assert qc.slope_inference(np.vstack([X, X.round(6)]), np.append(Y, Y), 0.9).copied_rows == 100


def test_the_tied_rows_are_those_on_the_fit_beyond_its_coefficients(result):
    assert (result.tied_rows, "y has ties" in " ".join(repr(result).split())) == (0, False)
    censored = np.maximum(Y, 0)
    assert qc.slope_inference(X, censored, 0.05).tied_rows == np.count_nonzero(censored == 0) - 4


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda _: qc.slope_inference(X[:4], Y[:4], 0.5), qc.NoSolutionError, r"n > d \+ 1, got n = 4"),
        (lambda _: qc.slope_inference(X[:, :0], Y, 0.5), ValueError, "at least one column"),
        (lambda _: qc.slope_inference(X * 0 + 1, Y, 0.5), ValueError, "no slope to test"),
        (lambda _: qc.slope_inference(X, Y, 90), ValueError, "tau must be"),
        (lambda r: r.confidence_interval(95), ValueError, "confidence_level must be .* write 0.95"),
        (lambda r: r.joint_test(["age", "height"]), ValueError, "columns must list .* got 'height'"),
        (lambda r: r.joint_test([True, False, True, False]), ValueError, "got True"),
        (lambda r: r.joint_test(["age", 0]), ValueError, "each column once"),
        (lambda r: r.joint_test([]), ValueError, "at least one column"),
        (lambda r: r.joint_test([0, 1], [1, 2, 3]), ValueError, "values must be one number"),
        (lambda _: qc.plots.plot_slopes(qc.fit(X, Y, 0.5)), TypeError, "SlopeInference, got Fit"),
        (lambda r: qc.plots.plot_slope_against_tau(r, "age"), ValueError, "at least two levels"),
        (lambda r: qc.plots.plot_slope_against_tau([r, qc.slope_inference(X, Y, 0.5)], 0), ValueError, "the same"),
    ],
)
def test_refusals(result, call, error, message):
    with pytest.raises(error, match=message):
        call(result)


def test_the_plot_of_slopes_draws_the_intervals(result):
    ax = qc.plots.plot_slopes(result, Figure().subplots(), columns=["rare", "age"], per_sd=True)
    low, high = np.array(result.confidence_interval(columns=[3, 0])) * TABLE[["rare", "age"]].std(ddof=0).to_numpy()
    drawn = np.array(ax.collections[0].get_segments())[:, :, 0]
    assert_allclose(drawn, [[low[0], ax.get_xlim()[1]], [low[1], high[1]]])
    assert [line.get_ydata().tolist() for line in ax.lines if line.get_marker() == ">"] == [[0], []]
    assert [label.get_text() for label in ax.get_yticklabels()] == ["rare", "age"]


def test_a_slope_per_standard_deviation_is_that_of_the_standardised_column():
    table = X * [0.01, 1, 100]
    ax = qc.plots.plot_slopes(qc.slope_inference(table, Y, 0.7), Figure().subplots(), per_sd=True)
    assert_allclose(ax.lines[0].get_xdata(), highs(table / table.std(axis=0), Y, 0.7)[1])


def test_the_band_of_one_slope():
    results = [qc.slope_inference(TABLE, Y, tau) for tau in (0.7, 0.3, 0.5)]
    ax = qc.plots.plot_slope_against_tau(results, "a $ b $", Figure().subplots())
    assert_allclose(ax.lines[0].get_xydata(), sorted((each.tau, each.coef[2]) for each in results))
    corners = {tuple(corner) for corner in ax.collections[0].get_paths()[0].vertices}
    assert corners == {(each.tau, end[2]) for each in results for end in each.confidence_interval()}
    ax.figure.draw_without_rendering()


def test_a_long_hypothesis_is_shortened_in_print_but_not_in_the_frame():
    rng = np.random.default_rng(0)
    joint = qc.slope_inference(rng.normal(size=(60, 12)), rng.normal(size=60), 0.5).joint_test(range(12))
    assert "x0 = 0, x1 = 0, x2 = 0, x3 = 0, ..., x11 = 0\n" in str(joint)
    assert joint.to_frame().hypothesis[0].count("=") == 12
