"""The numbers behind the sliders of explore.md, which the package computes each time the manual is built."""

import json
import warnings

import numpy as np

import qrcoverage as qc

AXES = {
    "gamma": np.round([0.01, 0.02, *np.arange(1, 20) / 20, 1.0, 1.25, 1.5, 2.0], 2),
    "tau": np.array([0.05, 0.1, 0.25, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99]),
    "ridge": np.array([0, 0.01, 0.03, 0.1, 0.3, 1, 3]),
    "n": np.array([100, 200, 400, 1000, 2000, 10_000]),  # each makes a whole d with every γ
}
DUAL_POINTS, UNSEEN = 41, 1e-4


def script():
    """Return JavaScript that sets `NUMBERS`. Its arrays run over γ, τ, the ridge and then n, with null for none."""
    gamma, tau, ridge, n = np.ix_(*AXES.values())
    limit = qc.predict(gamma, tau, penalty=qc.L2(ridge), on_error="nan")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qc.SmallSampleWarning)  # the page shows `reliable` instead
        sample = qc.predict_sample(n, np.round(gamma * n), tau, penalty=qc.L2(ridge), on_error="nan")
    law, (low, high) = limit.dual_law, sample.coverage_range(0.9)
    start, end = np.nan_to_num(law.ppf(UNSEEN)), np.nan_to_num(law.ppf(1 - UNSEEN))
    duals = start + (end - start) * np.linspace(0, 1, DUAL_POINTS).reshape(-1, 1, 1, 1, 1)
    tables = {
        "limit": limit.coverage[..., 0],
        "atomLower": limit.atom_lower[..., 0],
        "atomUpper": limit.atom_upper[..., 0],
        "dualRange": np.concatenate([start, end], axis=-1),
        "dualDensity": np.moveaxis(law.pdf(np.clip(duals, tau - 1, tau))[..., 0], 0, -1),
        "mean": sample.coverage,
        "sd": sample.coverage_sd,
        "low": low,
        "high": high,
        "reliable": sample.reliable,
    }
    # A number that the page prints is rounded there, and only there. The densities are just drawn.
    tables["dualDensity"] = np.round(tables["dualDensity"], 4)
    lists = {name: np.where(np.isnan(t), None, 1.0 * t).tolist() for name, t in tables.items()}
    content = {"axes": {name: values.tolist() for name, values in AXES.items()}, **lists}
    return f"const NUMBERS = {json.dumps(content, separators=(',', ':'), allow_nan=False)};\n"
