"""What `fit` accepts and refuses, and how its result behaves."""

import dataclasses
import pickle

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import qrcoverage as qc
from tests.solvers.references import gaussian

BITS = np.random.default_rng(0).integers(2, size=(40, 3))
X, Y = gaussian(40, 3)


def read_only(array):
    array = np.array(array, dtype=float)
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "convert",
    [
        np.ndarray.tolist,
        np.float32,
        np.bool_,
        np.uint8,
        read_only,
        pd.DataFrame,
        sparse.csr_matrix,
        sparse.coo_array,
        lambda bits: np.asfortranarray(bits, dtype=float),
        lambda bits: pd.DataFrame(bits).astype({0: bool, 1: "Int64", 2: "Float32"}),
    ],
)
def test_every_kind_of_matrix_gives_the_same_fit(convert):
    expected, fit = qc.fit(BITS.astype(float), Y, 0.8), qc.fit(convert(BITS), Y, 0.8)
    assert_allclose(fit.predict(convert(BITS)), expected.predict(BITS), atol=1e-13)


@pytest.mark.parametrize("convert", [list, pd.Series, pd.DataFrame])
def test_every_kind_of_target_gives_the_same_fit(convert):
    assert_array_equal(qc.fit(X, convert(Y), 0.8).beta, qc.fit(X, Y, 0.8).beta)


@pytest.mark.parametrize("penalty", [None, qc.L1(0.1), qc.L2(0.1)], ids=str)
@pytest.mark.parametrize("d", [3, 100])
@pytest.mark.parametrize("order", ["C", "F"])
def test_inputs_are_not_modified(order, d, penalty):
    features, y = gaussian(40 if penalty else 140, d)
    given = np.array(features, order=order), y.copy(), np.full(len(y), 2.0)
    qc.fit(given[0], given[1], 0.8, penalty=penalty, sample_weight=given[2])
    for after, before in zip(given, (features, y, 2.0), strict=True):
        assert_array_equal(after, before)


def spoiled(array, index, value):
    array = array.astype(float if isinstance(value, float) else object)
    array[index] = value
    return array


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"X": spoiled(X, (7, 2), np.nan)}, ValueError, "X must be finite, got NaN in row 7, column 2"),
        ({"X": pd.DataFrame(spoiled(X, (7, 1), np.inf), columns=[*"abc"])}, ValueError, r"row 7, column 1 \('b'\)"),
        ({"X": sparse.csr_array(spoiled(X, (7, 2), -np.inf))}, ValueError, "-inf in row 7, column 2"),
        ({"X": spoiled(X, (7, 2), pd.NA)}, ValueError, "NaN in row 7, column 2"),
        ({"X": np.ma.masked_greater(X, 2)}, ValueError, "NaN in row"),
        ({"X": spoiled(X, (3, 1), "1.5")}, TypeError, "got '1.5' in row 3, column 1"),
        ({"X": X + 1j}, TypeError, "X must hold real numbers"),
        ({"X": None}, TypeError, "X must hold real numbers"),
        ({"X": X[:, 0]}, ValueError, r"reshape\(-1, 1\)"),
        ({"X": [[1, 2], [3]]}, ValueError, "rows of equal length"),
        ({"X": X[:0], "y": []}, ValueError, "at least one row"),
        ({"y": spoiled(Y, 5, np.nan)}, ValueError, "y must be finite, got NaN in row 5"),
        ({"y": Y[1:]}, ValueError, "y must hold one number for each of the 40 rows"),
        ({"tau": 90}, ValueError, "tau must be strictly between 0 and 1"),
        ({"tau": [0.1, 0.9]}, TypeError, "tau must be a single number"),
        ({"intercept": True}, TypeError, "intercept must be a real number"),
        ({"penalty": "l2"}, TypeError, "penalty must be None"),
        ({"penalty": qc.L2([0.1, 1])}, TypeError, "penalty must have a single strength"),
        ({"sample_weight": -np.ones(40)}, ValueError, "sample_weight must be at least 0, got -1 in row 0"),
        ({"sample_weight": np.zeros(40)}, ValueError, "every weight is zero"),
    ],
)
def test_bad_input_is_named(changes, error, message):
    with pytest.raises(error, match=message):
        qc.fit(**{"X": X, "y": Y, "tau": 0.5} | changes)


def test_predict_refuses_other_columns():
    table = pd.DataFrame(X, columns=[*"abc"])
    fit = qc.fit(table, Y, 0.5)
    with pytest.raises(ValueError, match="in the same order"):
        fit.predict(table[[*"cba"]])
    with pytest.raises(ValueError, match="the 3 columns of the fit, got 2"):
        fit.predict(X[:, :2])


def test_the_result_is_frozen_through_pickle_and_prints_briefly():
    fit = pickle.loads(pickle.dumps(qc.fit(X, Y, 0.5, penalty=qc.L1(0.1))))
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.beta0 = 0
    with pytest.raises(ValueError, match="read-only"):
        fit.eta[0] = 0
    assert "L1(0.1)" in repr(fit)
    assert len(repr(fit).splitlines()) < 12


def test_a_pyarrow_table():
    table = pa.table(dict(zip("abc", X.T, strict=True)))
    fit = qc.fit(table, pa.chunked_array([Y]), 0.5)
    assert fit.feature_names == ("a", "b", "c")
    assert_allclose(fit.predict(table.slice(0, 3)), qc.fit(X, Y, 0.5).predict(X[:3]))
    assert_allclose(qc.QuantileRegressor().fit(table, Y).predict(table.slice(0, 3)), fit.predict(X[:3]))
    with pytest.raises(ValueError, match="same order"):
        fit.predict(table.select([2, 1, 0]))
    with pytest.raises(TypeError, match="'when'"):
        qc.fit(table.append_column("when", pa.array(pd.date_range("2020", periods=40))), Y, 0.5)


def test_the_result_as_frames():
    fit = qc.fit(pd.DataFrame(X, columns=["a", "column_names", "c"]), Y, 0.5)
    assert fit.to_frame().to_dict("list") == {
        "term": ["intercept", "a", "column_names", "c"],
        "coefficient": [fit.beta0, *fit.beta],
    }
    assert_array_equal(fit.to_frame("rows")["eta"], fit.eta)
