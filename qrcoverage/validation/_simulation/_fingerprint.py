"""Describe a penalty or a law in JSON, so that a checkpoint can tell whether it belongs to a run.

What the user gave as numbers is hashed. What a library computes is stored as numbers, since its last digits change from
one version to the next.
"""

import hashlib
from typing import Any

import numpy as np

from qrcoverage.model import Penalty
from qrcoverage.model._internal import Law, MixtureLaw

# The points and levels below are part of the checkpoint format, and cannot change within a version of it.
_AGREEMENT = 1e-8


def of_penalty(penalty: Penalty) -> dict[str, Any]:
    """Return the strengths of a built-in penalty, or else how far its prox moves some fixed points."""
    strengths = penalty.strengths()
    if strengths is not None:
        return {"l1": float(strengths[0]), "l2": float(strengths[1])}
    x, step = np.broadcast_arrays(np.sinh(np.linspace(-6, 6, 20))[:, None], np.array([0.1, 1e3]))
    return {"prox": (x - penalty.prox(x.copy(), step.copy())).ravel().tolist()}


def of_law(law: Law) -> dict[str, Any]:
    """Return a digest of the components of a mixture or an array, or else 101 quantiles."""
    if isinstance(law, MixtureLaw):
        components = np.array([law.mixture.weights, law.mixture.means, law.mixture.sds], dtype="<f8")
        return {"mixture": digest(components.tobytes())}
    return {"quantiles": law.rough_quantile(np.r_[0.001, np.arange(1, 100) / 100, 0.999]).tolist()}


def digest(content: bytes) -> str:
    """Return the first 16 hexadecimal digits of the SHA-256 hash."""
    return hashlib.sha256(content).hexdigest()[:16]


def matches(stored: Any, wanted: Any) -> bool:
    """Tell whether two settings are the same: exactly, but quantiles and a prox may differ in the ninth digit."""
    for key in ("quantiles", "prox"):
        if all(isinstance(side, dict) and list(side) == [key] for side in (stored, wanted)):
            a, b = np.array(stored[key]), np.array(wanted[key])
            return a.shape == b.shape and np.allclose(a, b, rtol=_AGREEMENT, atol=_AGREEMENT * np.median(np.abs(b)))
    return bool(stored == wanted)
