"""Describe a penalty or a law in JSON, so that a checkpoint can tell whether it belongs to a run."""

import hashlib
from typing import Any

import numpy as np

from qrcoverage.model._checks import Array
from qrcoverage.model._law import Law
from qrcoverage.model._laws import MixtureLaw
from qrcoverage.model._penalties import Penalty


def of_penalty(penalty: Penalty) -> dict[str, Any]:
    """Return the strengths of a built-in penalty, or else a digest of the prox and value at fixed points."""
    strengths = penalty.strengths()
    if strengths is not None:
        return {"l1": float(strengths[0]), "l2": float(strengths[1])}
    x, step = np.broadcast_arrays(np.sinh(np.linspace(-9, 9, 40))[:, None], np.array([1e-3, 1.0, 1e3]))
    b = np.asarray(penalty.prox(x.copy(), step.copy()))
    return {"prox": digest(_rounded(np.array([b, penalty.value(b)])))}


def of_law(law: Law) -> dict[str, Any]:
    """Return a digest of the components of a mixture or an array, or else of 199 quantiles."""
    if isinstance(law, MixtureLaw):
        return {"mixture": digest(_rounded(np.array([law.weights, law.means, law.sds])))}
    return {"quantiles": digest(_rounded(law.rough_quantile(np.arange(1, 200) / 200)))}


def digest(content: bytes) -> str:
    """Return the first 16 hexadecimal digits of the SHA-256 hash."""
    return hashlib.sha256(content).hexdigest()[:16]


def _rounded(values: Array) -> bytes:
    """Ten significant digits: enough to tell settings apart, and few enough to survive a change of library."""
    return " ".join(f"{value + 0.0:.9e}" for value in values.ravel().tolist()).encode()
