"""Time the theory solver beside `scipy.optimize.root` on the same equations. Run: python benchmarks/theory.py"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import subprocess
import sys
import time

import numpy as np
from scipy import optimize, special, stats

import qrcoverage as qc


def best_time(call, repeats, clock=time.process_time):
    times = []
    for _ in range(repeats):
        start = clock()
        call()
        times.append(clock() - start)
    return min(times)


def bare_pdf(z):
    return np.exp(-z * z / 2) / np.sqrt(2 * np.pi)


# The baseline is written twice: with scipy.stats, as most people would, and with bare functions, as lean as it gets.
USUAL, LEAN = (stats.norm.cdf, stats.norm.pdf), (special.ndtr, bare_pdf)


def by_root(gamma, tau, l1, normal):
    """Solve one point for Gaussian noise and signal, from the classical start. Return its coverage, or NaN."""
    cdf, pdf = normal

    def equations(x):
        beta0, M_u, kappa = x[0], np.exp(x[1]), np.exp(x[2])
        s = np.hypot(1, M_u)
        centre, a, b = beta0 / s, (beta0 - (1 - tau) * kappa) / s, (beta0 + tau * kappa) / s
        below, above, at_a, at_b = cdf(a), cdf(-b), pdf(a), pdf(b)
        p = 1 - below - above
        first = s / kappa * (at_a - at_b - centre * p)
        second = (s / kappa) ** 2 * ((1 + centre**2) * p + (a - 2 * centre) * at_a - (b - 2 * centre) * at_b)
        blur2 = gamma * (tau**2 * above + (1 - tau) ** 2 * below + second) * (kappa / p) ** 2
        error, active = blur2, 1.0
        if l1:
            t = l1 * gamma * kappa / p / np.sqrt(1 + blur2)
            active = 2 * cdf(-t)
            error = (1 + blur2) * ((1 + t * t) * active - 2 * t * pdf(t)) - 2 * active + 1
        return [tau * above - (1 - tau) * below + first, error / M_u**2 - 1, p / (gamma * active) - 1]

    q = special.ndtri(tau)
    start = [q, np.log(np.sqrt(gamma * tau * (1 - tau)) / pdf(q)), np.log(gamma / pdf(q))]
    with np.errstate(all="ignore"):
        found = optimize.root(equations, start)
        return cdf(found.x[0] / np.hypot(1, np.exp(found.x[1]))) if found.success else np.nan


def row(work, ours, *others):
    ratios = " | ".join(f"{1e3 * other:.3g} ms ({other / ours:.3g}×)" for other in others)
    print(f"| {work} | {1e3 * ours:.3g} ms | {ratios} |", flush=True)


def main():
    print("| work | qrcoverage | `root`, with `stats.norm` | `root`, with bare functions |\n|---|---|---|---|")
    gamma, tau = (axis.ravel() for axis in np.meshgrid(np.linspace(0.01, 0.6, 100), np.linspace(0.5, 0.95, 100)))
    sample = np.random.default_rng(0).choice(gamma.size, 200, replace=False)
    for name, l1 in (("no penalty", 0), ("L1(0.3)", 0.3)):

        def ours(l1=l1):
            return qc.predict(gamma, tau, penalty=qc.L1(l1)).coverage

        def theirs(normal, l1=l1):
            return np.array([by_root(gamma[i], tau[i], l1, normal) for i in sample])

        assert np.nanmax(np.abs(theirs(LEAN) - ours()[sample])) < 1e-6
        others = [best_time(lambda normal=normal: theirs(normal), 3) / sample.size for normal in (USUAL, LEAN)]
        row(f"a point of a 10,000-point grid, {name}", best_time(ours, 7) / gamma.size, *others)
    calls = [lambda: qc.predict(0.3, 0.9), lambda: by_root(0.3, 0.9, 0, USUAL), lambda: by_root(0.3, 0.9, 0, LEAN)]
    point, *single = np.min([[best_time(call, 5) for call in calls] for _ in range(100)], axis=0)  # they take turns
    row("one Gaussian point", point, *single)
    student = stats.t(3)
    row(
        "one Student-t point, beside the Gaussian `root`",
        best_time(lambda: qc.predict(0.3, 0.9, noise=student), 50),
        *single,
    )

    print("\n| work | time | over `predict` |\n|---|---|---|")
    gammas = np.linspace(0.01, 0.6, 10_000)
    for work, call, plain, repeats in (
        ("`predict_sample`", lambda: qc.predict_sample(300, 90, 0.9), lambda: qc.predict(0.3, 0.9), 200),
        ("`predict_interval`", lambda: qc.predict_interval(0.3, 0.05, 0.95), lambda: qc.predict(0.3, 0.9), 200),
        ("10,000 intervals", lambda: qc.predict_interval(gammas, 0.05, 0.95), lambda: qc.predict(gammas, 0.9), 3),
    ):
        ours = best_time(call, repeats)
        print(f"| {work} | {1e3 * ours:.3g} ms | {ours / best_time(plain, repeats):.1f} |")

    def command(*arguments):
        return best_time(
            lambda: subprocess.run([sys.executable, *arguments], check=True, capture_output=True), 7, time.perf_counter
        )

    ours, theirs = (
        command("-m", "qrcoverage", "predict", "--gamma=0.3", "--tau=0.9"),
        command("-c", "import scipy.stats"),
    )
    print(f"\nThe predict command: {ours:.2f} s, {ours / theirs:.2f} times `import scipy.stats`.")
    for points in (1_000, 10_000, 100_000):
        grid = np.linspace(0.01, 0.6, points)
        print(f"A grid of {points:,} points: {1e3 * best_time(lambda grid=grid: qc.predict(grid, 0.9), 3):.0f} ms.")
    p = qc.predict(0.3, 0.9)
    print(f"refine to 50 digits: {best_time(lambda: qc.refine(p, 50), 3):.3f} s.")


if __name__ == "__main__":
    main()
