"""The coverage, length and time of confidence intervals for slopes.

Run: python benchmarks/slopes.py [simulated] [designs] [bootstrap] [limits] [real] [time]
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import slope_designs
from corners import best_times
from run import duration, header, row
from scipy import stats
from tables import MORE_TABLES, TABLES, table
from workloads import Workload

import qrcoverage as qc

N, INTERVALS_PER_CELL = 200, 4000  # for a standard error of about 0.004 in each coverage
TABLES_PER_DESIGN, RESAMPLES = 1000, 200
REAL_TABLES, REAL_TRIALS = [TABLES[0], TABLES[1], TABLES[4], *MORE_TABLES], 20


def correlated(Z):
    """Give neighbouring columns the correlation 0.5."""
    lags = np.abs(np.subtract.outer(range(Z.shape[1]), range(Z.shape[1])))
    return Z @ np.linalg.cholesky(0.5**lags).T


def gaussian(rng, *shape):
    return rng.normal(size=shape)


# How to draw the columns, and the noise.
DESIGNS = {
    "Gaussian": (gaussian, gaussian),
    "Gaussian, with exponential noise": (gaussian, lambda rng, n: rng.exponential(size=n)),
    "correlated Student t(3) entries": (lambda rng, n, d: correlated(rng.standard_t(3, (n, d))), gaussian),
    "dummies, 30% ones": (lambda rng, n, d: 1.0 * (rng.random((n, d)) < 0.3), gaussian),
    "multivariate t(4) rows": (
        lambda rng, n, d: correlated(gaussian(rng, n, d)) / np.sqrt(rng.chisquare(4, (n, 1))),
        gaussian,
    ),
}


def holds(ends, truth):
    return (ends[0] <= truth) & (truth <= ends[1])


def simulated():
    """Print the coverage at three levels for each design and d, and how often a table gets a flag."""
    levels = (0.1, 0.5, 0.95)
    header("columns", "d", *(f"τ = {tau}" for tau in levels), "tables flagged")
    for name, (columns, noise) in DESIGNS.items():
        for d in (4, 40, 100):
            rng, held, flagged = np.random.default_rng(d), {tau: [] for tau in levels}, []
            for tau in levels:
                for _ in range(INTERVALS_PER_CELL // d):
                    X, beta = columns(rng, N, d), rng.normal(size=d) / np.sqrt(d)
                    result = qc.slope_inference(X, X @ beta + noise(rng, N), tau)
                    held[tau].append(holds(result.confidence_interval(), beta))
                    flagged.append(result.drives_spread.any())
            row(name, d, *(f"{np.mean(held[tau]):.3f}" for tau in levels), f"{np.mean(flagged):.3f}")


def inference(table, tau):
    return qc.slope_inference(table.X, table.y, tau, groups=table.groups, sample_weight=table.weights)


def designs():
    """Print the size and the power in each hard design, and how often the first column's interval and test disagree."""
    header("design", "τ", "size at 5%", "at 1%", "slope", "power", "disagree")
    for name, (draw, levels, slope) in slope_designs.DESIGNS.items():
        for tau in levels:
            rng, outcomes = np.random.default_rng(0), []
            for _ in range(TABLES_PER_DESIGN):
                result = inference(table := draw(rng), tau)
                # Testing −slope here is testing 0 in a table that has that slope.
                true, false = (
                    result.joint_test(range(table.tested), [b] + [0] * (table.tested - 1)).pvalue for b in (0, -slope)
                )
                is_held = holds(np.ravel(result.confidence_interval(columns=0)), -slope)
                disagree = (result.joint_test(0, -slope).pvalue >= 0.05) != is_held
                outcomes.append((true <= 0.05, true <= 0.01, false <= 0.05, disagree))
            size, strict, power, disagree = np.mean(outcomes, axis=0)
            row(name, tau, f"{size:.3f}", f"{strict:.3f}", slope, f"{power:.2f}", f"{disagree:.3f}")


def bootstrap():
    """Print our size and power beside those of a t test whose standard error comes from resampling whole clusters.

    That test can reject too often, so its power is also given at the critical value that makes its size 5%.
    """
    header("design", "τ", "slope", "our size", "our power", "its size", "its power", "its adjusted power")
    for name in ("20 clusters of 10", "40 clusters of 10", "10 of 40 clusters treated"):
        draw, levels, slope = slope_designs.DESIGNS[name]
        for tau in levels:
            rng, our_pvalues, its_pvalues = np.random.default_rng(0), [], []
            for _ in range(TABLES_PER_DESIGN):
                result = inference(table := draw(rng), tau)
                G = result.n_groups
                counts = rng.multinomial(G, np.full(G, 1 / G), RESAMPLES)[:, table.groups]
                error = np.std([qc.fit(table.X, table.y, tau, sample_weight=w).beta[0] for w in counts], ddof=1)
                our_pvalues.append([result.joint_test(0, b).pvalue for b in (0, -slope)])
                its_pvalues.append([2 * stats.t.sf(abs(result.coef[0] - b) / error, G - 1) for b in (0, -slope)])
            rejected = np.mean(np.hstack([our_pvalues, its_pvalues]) <= 0.05, axis=0)
            true, false = np.transpose(its_pvalues)
            row(name, tau, slope, *(f"{share:.3f}" for share in (*rejected, np.mean(false <= np.quantile(true, 0.05)))))


def limits():
    """Print how a column that drives the spread fares, and how far the intervals and the test disagree."""
    header("d", "driver covered, τ = 0.5", "τ = 0.9", "driver flagged")
    for d in (4, 40, 100):
        rng, held, flagged = np.random.default_rng(d), {0.5: [], 0.9: []}, []
        for tau, slope in ((0.5, 0.0), (0.9, 1.2815516)):  # the quantiles of the standard normal law
            for _ in range(250):
                X = np.column_stack([rng.uniform(0, 3, N), gaussian(rng, N, d - 1)])
                result = qc.slope_inference(X, (0.5 + X[:, 0]) * gaussian(rng, N), tau)
                held[tau].append(holds(result.confidence_interval(columns=0), slope))
                flagged.append(result.drives_spread[0])
        row(d, *(f"{np.mean(each):.2f}" for each in (*held.values(), flagged)))

    header("n", "d", "values tried", "test and interval disagree", "their p-values")
    for n, d in ((50, 10), (N, 4), (N, 100)):
        rng, tried, pvalues = np.random.default_rng(d), 0, []
        for trial in range(150):
            result = qc.slope_inference(gaussian(rng, n, d), gaussian(rng, n), (0.5, 0.9, 0.95)[trial % 3])
            ends = np.ravel(result.confidence_interval(columns=0))
            if np.isfinite(ends).all():
                for value in np.add.outer(ends, np.ptp(ends) * np.array([-0.1, -0.03, -0.01, 0.01, 0.03, 0.1])).flat:
                    pvalue, tried = result.joint_test(0, value).pvalue, tried + 1
                    pvalues += [pvalue] * int((pvalue >= 0.05) != holds(ends, value))
        row(n, d, tried, len(pvalues), f"{min(pvalues):.4f} to {max(pvalues):.4f}" if pvalues else "")


def ours(X, y, tau):
    return np.array(qc.slope_inference(X, y, tau).confidence_interval())


def statsmodels(X, y, tau):
    from statsmodels.api import QuantReg

    with warnings.catch_warnings(action="ignore"):  # it often stops at its limit of iterations
        return QuantReg(y, np.column_stack([np.ones(y.size), X])).fit(tau).conf_int(0.05)[1:].T


def pinball_rank(X, y, tau):
    from pinball import QuantileRegressor

    return np.transpose(QuantileRegressor(tau, "br").fit(X, y).summary(X, y, se="rank", alpha=0.05).conf_int[1:])


def in_python(method, X, ys, tau):
    """Return the ends for each response, and the seconds for one."""
    start = time.process_time()
    return np.array([method(X, y, tau) for y in ys]), (time.process_time() - start) / len(ys)


def in_r(method, X, ys, tau):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data")
        np.vstack([ys, X.T]).tofile(path)
        command = ["Rscript", Path(__file__).with_name("slopes.R"), path, *map(str, (len(X), len(ys), tau, method))]
        seconds, *ends = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    return np.array(ends, dtype=float).reshape(len(ys), 2, -1), float(seconds) / len(ys)


METHODS = {
    "qrcoverage": partial(in_python, ours),
    "statsmodels": partial(in_python, statsmodels),
    "pinball-qr `rank`": partial(in_python, pinball_rank),
    **{f"quantreg `{method}`": partial(in_r, method) for method in ("rank", "nid", "boot")},
}


def real_problem(package, name, target, dropped, n):
    """Return n real rows, their least-squares slopes, and responses made of those and the shuffled residuals."""
    rng, (X, y) = np.random.default_rng(0), table(package, name, target, dropped)
    rows = rng.permutation(y.size)[:n]
    X = np.delete(X[rows], qc.fit(X[rows], y[rows], 0.5).redundant_columns, axis=1)
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    beta = np.linalg.lstsq(X, y[rows] - y[rows].mean())[0]
    return X, beta, X @ beta + np.array([rng.permutation(y[rows] - X @ beta) for _ in range(REAL_TRIALS)])


def real():
    """Print each method's range of coverage over the tables and τ = 0.5 and 0.9, and its length and time over ours."""
    results = {name: [] for name in METHODS}
    for X, beta, ys in (real_problem(*source) for source in REAL_TABLES):
        for tau in (0.5, 0.9):
            runs = {name: method(X, ys, tau) for name, method in METHODS.items()}
            our_lengths, our_time = np.diff(runs["qrcoverage"][0], axis=1), runs["qrcoverage"][1]
            for name, (ends, seconds) in runs.items():
                length = np.nanmedian((np.diff(ends, axis=1) / our_lengths)[np.isfinite(our_lengths)])
                results[name].append((holds(ends.swapaxes(0, 1), beta).mean(), length, seconds / our_time))
    header("method", "coverage", "median length / ours", "time / ours")
    for name, values in results.items():
        row(name, *(f"{low:.2f} to {high:.2f}" for low, high in np.percentile(values, [0, 100], axis=0).T))


def speed():
    """Print the time of all intervals at 400 × 100, beside a cold fit and the peers' rank methods."""
    X, y, _ = Workload("fit", 400, 100).data()
    header("τ", "tests", "intervals", "intervals in cold fits", "pinball-qr `rank`", "quantreg `rank`")
    for tau in (0.5, 0.9):
        result, levels = qc.slope_inference(X, y, tau), iter(0.95 + 1e-9 * np.arange(1000))  # no level is cached
        fits, tests, intervals = best_times(
            lambda: [qc.fit(X, y, tau) for _ in range(100)],  # noqa: B023
            partial(qc.slope_inference, X, y, tau),
            lambda: result.confidence_interval(next(levels)),  # noqa: B023
        )
        peers = [METHODS[name](X, y[None], tau)[1] for name in ("pinball-qr `rank`", "quantreg `rank`")]
        row(tau, duration(tests), duration(intervals), f"{100 * intervals / fits:.0f}", *map(duration, peers))

    dummies = np.random.default_rng(0).random(X.shape).argsort(axis=0) < 3
    header("design", "intervals at τ = 0.9")
    for name, columns, groups in (
        ("dummies with 3 ones", dummies, None),
        ("40 clusters", X, np.arange(400) % 40),
        ("10 clusters", X, np.arange(400) % 10),
    ):
        result = qc.slope_inference(columns, y, 0.9, groups=groups)
        row(name, *map(duration, best_times(lambda: result.confidence_interval(next(levels)))))  # noqa: B023


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    qc.show_progress(False)
    parts = {
        "simulated": simulated,
        "designs": designs,
        "bootstrap": bootstrap,
        "limits": limits,
        "real": real,
        "time": speed,
    }
    for part in sys.argv[1:] or parts:
        parts[part]()
