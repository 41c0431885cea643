# %% [markdown]
# # Theory against simulation
#
# The theory is a limit, proved for well-behaved noise and two penalties. **Does it hold at a few hundred rows, for a
# noise and a penalty of your own?** Change the next cell and run the notebook again.
#
# A noise is any continuous SciPy distribution. A penalty needs its value and its prox; this one is a lasso that
# charges a negative coefficient five times as much as a positive one.

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import qrcoverage as qc


class Lopsided(qc.Penalty):
    def value(self, b):
        return np.where(b > 0, 0.1 * b, -0.5 * b)

    def prox(self, x, step):
        return x - np.clip(x, -0.5 * step, 0.1 * step)


tau = 0.9
setting = {"noise": stats.gumbel_r(), "penalty": Lopsided()}
qc.predict(0.3, tau, **setting)

# %% [markdown]
# `within_theorem` is false, so nothing is proved here. `simulate` takes the same arguments and fits real samples.

# %%
n, gammas = 200, np.array([0.05, 0.2, 0.4, 0.7, 1.0])
runs = [qc.simulate(n, round(gamma * n), tau, trials=30, progress=False, **setting) for gamma in gammas]
curve = qc.predict(np.linspace(0.01, 1.05, 40), tau, **setting)

fig, axes = plt.subplots(1, 3, figsize=(11, 3.2), layout="constrained")
for ax, name in zip(axes, ["coverage", "M_u", "nonzero_share"], strict=True):
    values = np.array([getattr(run, name) for run in runs])
    ax.plot(curve.gamma, getattr(curve, name), "k", label="theory")
    ax.errorbar(gammas, values.mean(axis=1), 2 * stats.sem(values, axis=1), fmt="o", label=f"n = {n}")
    ax.set(xlabel="d/n", ylabel=name)
axes[0].legend()
plt.show()

# %% [markdown]
# **What to see.** The points, with bars of two standard errors, sit on the curves. The coverage falls ever more slowly,
# because the penalty removes ever more of the coefficients.
#
# ## A verdict instead of a glance
#
# A mean at a finite $n$ is off its limit by about $1/n$, so with enough trials any error bar misses the curve.
# `validate` simulates at several sizes and extrapolates before it judges.

# %%
checks = ["thm:main_asym_consistency", "corr:loo_cov_consistency"]
report = qc.validate(qc.Scenario(0.3, tau, checks=checks, sizes=[100, 200, 400], trials=30, **setting), progress=False)
report

# %%
fig, (left, right) = plt.subplots(1, 2, figsize=(12, 3.6), layout="constrained")
qc.plots.plot_dual_histogram(report.results[0].histogram, left)
qc.plots.plot_convergence(report.results[1], right)
plt.show()

# %% [markdown]
# **What to see.** The duals follow their predicted law, atoms included, and the error of a single trial falls like
# $1/\sqrt{n}$.
#
# ## Exercises
#
# 1. Put `stats.cauchy()` in as the noise. Does the prediction survive a noise with no mean?
# 2. Pass `design="correlated:0.9"` to `simulate`, once with the penalty and once without (keep $d < n$). Why does the
#    correlation matter in only one of the two?
