"""Text and categorical columns in a table for `slope_inference`."""

import pickle

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import qrcoverage as qc

RNG = np.random.default_rng(0)
CODES, AGE = RNG.permutation(np.repeat([0, 1, 2], [30, 70, 50])), RNG.normal(size=150)
KIND, Y = np.array(["u", "v", "w"])[CODES], AGE + (CODES == 0) + RNG.normal(size=150)
TABLE = pd.DataFrame({"kind": KIND, "age": AGE})


@pytest.mark.parametrize(
    ("table", "levels"),
    [
        (TABLE, "vwu"),
        (TABLE.astype({"kind": object}), "vwu"),
        (TABLE.astype({"kind": "string"}), "vwu"),
        (TABLE.assign(kind=pd.Categorical(KIND, categories=list("zuvw"))), "vwu"),
        (TABLE.assign(kind=pd.Categorical(CODES)), "120"),
        (TABLE.assign(kind=pd.Categorical(np.where(CODES, CODES, np.nan))), ["1", "2", "missing"]),
        (TABLE.assign(kind=np.where(CODES == 1, None, KIND)), ["missing", "w", "u"]),
        (pa.table({"kind": KIND, "age": AGE}), "vwu"),
    ],
)
def test_a_factor_gets_dummies_a_joint_test_and_a_reference(table, levels):
    result = pickle.loads(pickle.dumps(qc.slope_inference(table, Y, 0.7)))
    expected = qc.slope_inference(np.column_stack([CODES == 2, CODES == 0, AGE]), Y, 0.7)
    assert result.terms == (f"kind is {levels[1]}", f"kind is {levels[2]}", "age")
    assert_allclose([result.coef, result.pvalue], [expected.coef, expected.pvalue])
    assert result.joint_tests["kind"].pvalue == result.joint_test("kind").pvalue == expected.joint_test([0, 1]).pvalue
    assert result.to_dict()["reference_levels"] == {"kind": levels[0]}
    assert result.to_frame().reference.tolist() == [levels[0], levels[0], ""]
    lines = [line.split() for line in repr(result).splitlines()]
    assert lines[3] == ["kind", "is", levels[0], "reference"]
    assert lines[-1][:3] == ["kind", "2", f"{result.joint_tests['kind'].statistic:.2f}"]
    assert result._repr_html_().count("<table>") == 2


def test_rows_of_weight_zero_give_no_level():
    result = qc.slope_inference(TABLE, Y, 0.5, sample_weight=CODES != 1)
    assert (result.terms, result.reference_levels) == (("kind is u", "age"), {"kind": "w"})


def test_a_single_level_is_redundant():
    with pytest.warns(qc.RedundantColumnsWarning, match="'same'"):
        assert list(qc.slope_inference(TABLE.assign(same="a"), Y, 0.5).joint_tests) == ["kind"]


def test_a_factor_with_too_few_clusters_gets_no_joint_test():
    with pytest.warns(qc.QRCoverageWarning, match="only 2 clusters"):
        result = qc.slope_inference(TABLE, Y, 0.5, groups=np.arange(150) % 2)
    assert result.joint_tests == {}
    assert "no joint test of 'kind'" in " ".join(repr(result).split())


@pytest.mark.parametrize(
    ("table", "error", "message"),
    [
        (TABLE.assign(age=AGE.round().astype(str)), TypeError, "numbers as text in the column 'age'.*to_numeric"),
        (TABLE.assign(name=[f"p{i}" for i in range(150)]), ValueError, "identifiers .* 'name'.*drop it"),
        (TABLE.assign(age=np.where(CODES, AGE, np.nan)), ValueError, "column 'age', must be finite"),
        (pd.concat([TABLE, TABLE.kind], axis=1), ValueError, "two columns named 'kind'"),
        (TABLE.to_numpy(), TypeError, "real numbers.*dummies"),
    ],
)
def test_refusals(table, error, message):
    with pytest.raises(error, match=message):
        qc.slope_inference(table, Y, 0.5)


def test_one_slope_is_drawn_for_one_level():
    with pytest.raises(ValueError, match="one level of 'kind', such as 'kind is w'"):
        qc.plots.plot_slope_against_tau([qc.slope_inference(TABLE, Y, tau) for tau in (0.3, 0.7)], "kind")
