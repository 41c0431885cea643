"""How each library does each job.

A contender takes the workload and its data, does any conversion that the library asks of its caller, and returns the
call to be timed. Imports are local, because no one environment holds all the libraries.
"""

from functools import partial

import numpy as np
from workloads import TAU

OURS = "qrcoverage"


def ours_fit(work, X, y, _):
    import qrcoverage as qc

    kind, alpha = (qc.L1, work.l1) if work.l1 else (qc.L2, work.l2)
    penalty = kind.from_alpha(alpha, work.n, work.d) if alpha else None

    def call():
        fit = qc.fit(X, y, TAU, penalty=penalty)
        return np.append(fit.beta0, fit.beta)

    return call


def with_ones(work, X, y):
    """Return the design with its intercept. L1 becomes the rows ±n·α·e_j, since ℓ(b) + ℓ(−b) = |b|."""
    A = np.column_stack([np.ones(work.n), X])
    if work.l1:
        rows = work.n * work.l1 * np.eye(work.d + 1)[1:]
        A, y = np.vstack([A, rows, -rows]), np.append(y, np.zeros(2 * work.d))
    return np.asfortranarray(A), y


def pyqreg2(work, X, y, _):
    from pyqreg import QuantReg

    A, y = with_ones(work, X, y)
    return partial(QuantReg(y, A).fit_ipm, TAU)


def pinball(method, work, X, y, _):
    from pinball import QuantileRegressor

    A, y = with_ones(work, X, y)
    return lambda: QuantileRegressor(TAU, method, fit_intercept=False).fit(A, y).coef_


def scikit_learn(work, X, y, _):
    from sklearn.linear_model import QuantileRegressor

    def call():
        model = QuantileRegressor(quantile=TAU, alpha=work.l1).fit(X, y)
        return np.append(model.intercept_, model.coef_)

    return call


def statsmodels(work, X, y, _):
    from statsmodels.regression.quantile_regression import QuantReg

    A, y = with_ones(work, X, y)
    return lambda: QuantReg(y, A).fit(TAU).params


def clarabel(work, X, y, _):
    import cvxpy as cp

    def call():
        beta0, beta, r = cp.Variable(), cp.Variable(work.d), cp.Variable(work.n)
        objective = cp.sum(cp.maximum(TAU * r, (TAU - 1) * r))
        if work.l1:
            objective += work.n * work.l1 * cp.norm1(beta)
        if work.l2:
            objective += work.n * work.l2 * cp.sum_squares(beta)
        cp.Problem(cp.Minimize(objective), [r == y - beta0 - X @ beta]).solve(cp.CLARABEL, max_threads=1)
        return np.append(beta0.value, beta.value)

    return call


def rehline(work, X, y, _):
    """ReHLine penalises every column, so the intercept is a column of tens, which shrinks its penalty a hundredfold."""
    from rehline import plqERM_Ridge

    A = np.column_stack([np.full(work.n, 10.0), X])

    def call():
        w = plqERM_Ridge(loss={"name": "QR", "qt": TAU}, C=1 / (2 * work.n * work.l2)).fit(A, y).coef_
        return np.append(10 * w[0], w[1:])

    return call


def ours_path(work, X, y, _):
    import qrcoverage as qc

    return lambda: [np.append(fit.beta0, fit.beta) for fit in qc.fit_path(X, y, work.levels)]


def pyqreg2_path(work, X, y, _):
    from pyqreg import QuantReg

    A, y = with_ones(work, X, y)
    return lambda: [QuantReg(y, A).fit_ipm(tau) for tau in work.levels]


def ridge_grid(work):
    import qrcoverage as qc

    return [qc.L2.from_alpha(alpha, work.n, work.d) for alpha in np.linspace(0, 0.2, work.count)]


def ours_interval(work, X, y, _):
    import qrcoverage as qc

    model = qc.IntervalRegressor(qc.LevelAdjustedRegressor(penalties=ridge_grid(work)))
    return lambda: [model.fit(X, y).lower_.loo_coverage_, model.upper_.loo_coverage_]


def cold_bisection(work, X, y, _):
    """The paper's procedure as written: bisect on the level at each penalty, with a fit from scratch each time."""
    import qrcoverage as qc

    def tune(target, penalty):
        low, high = 0.0, 1.0
        for _ in range(12):
            fit = qc.fit(X, y, (low + high) / 2, penalty=penalty)
            if abs(fit.loo_coverage - target) < 0.5 / work.n:
                break
            low, high = (fit.tau, high) if fit.loo_coverage < target else (low, fit.tau)
        missed = abs(fit.loo_coverage - target) > 1 / work.n
        return missed, np.max(np.abs((fit.loo_covered - target) @ X) / np.abs(X).sum(axis=0)), fit.loo_coverage

    return lambda: [min(tune(target, penalty) for penalty in ridge_grid(work))[2] for target in (0.05, 0.95)]


THRESHOLD = 0.4  # about where the fixed rule puts it at 400 × 99


def ours_cutoffs(work, X, y, tests):
    import qrcoverage as qc

    return partial(qc.DualThresholdRegressor(TAU, THRESHOLD).fit(X, y).predict, tests)


def conditionalconformal(work, X, y, tests):
    from conditionalconformal import CondConf

    model = CondConf(lambda x, y: y, lambda x: np.column_stack([np.ones(len(x)), x]))
    model.setup_problem(X, y)

    def cutoff(x):
        return float(np.ravel(model.predict(TAU, x[None], lambda score, x: score, threshold=THRESHOLD))[0])

    cutoff(tests[0])  # its training fit happens at the first prediction
    return lambda: [cutoff(x) for x in tests]


def contenders(work):
    """Return the contenders for a workload by name, ours first. Those in R are None."""
    if work.job == "path":
        return {OURS: ours_path, "pyqreg2": pyqreg2_path, "quantreg pfnb": None, "quantreg ppro": None}
    if work.job == "interval":
        return {OURS: ours_interval, "bisection with cold fits": cold_bisection}
    if work.job == "cutoffs":
        return {OURS: ours_cutoffs, "conditionalconformal": conditionalconformal}
    if work.l2:
        return {OURS: ours_fit, "ReHLine": rehline, "Clarabel": clarabel}
    methods = ["br", "fn", "pfn"] if work.n > 100 * work.d else ["br", "fn"]
    return {
        OURS: ours_fit,
        "pyqreg2": pyqreg2,
        **{f"pinball-qr {method}": partial(pinball, method) for method in methods},
        **{f"quantreg {method}": None for method in methods},
        "scikit-learn": scikit_learn,
        **({} if work.l1 else {"statsmodels": statsmodels}),
        "Clarabel": clarabel,
    }
