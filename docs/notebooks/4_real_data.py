# %% [markdown]
# # Fixing it on real data
#
# The diabetes data that ship with scikit-learn follow 442 patients. We add every product of two of the ten
# measurements, which makes 64 features, and train on 300 patients. **Can we get an honest 90% interval for the
# progress of the disease?**

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.datasets import load_diabetes
from sklearn.model_selection import ShuffleSplit
from sklearn.preprocessing import PolynomialFeatures, scale

import qrcoverage as qc

measurements, y = load_diabetes(return_X_y=True, as_frame=True)
products = PolynomialFeatures(2, include_bias=False).set_output(transform="pandas").fit_transform(measurements)
X, y = scale(products.drop(columns="sex^2")), y.to_numpy()  # the square of a two-valued feature adds nothing
splits = list(ShuffleSplit(12, train_size=300, random_state=0).split(X))

train = splits[0][0]
qc.diagnose(X[train], y[train], 0.95)

# %% [markdown]
# The upper end of the interval is the 95% quantile. From $n$ and $d$ alone, the theory expects it to cover about 82%,
# and the duals of the real fit agree, without any held-out data. Now try the corrections, over twelve random splits.
# For a few unusual patients the dual threshold cannot give a finite bound. We count those, and mute its warning.

# %%
warnings.simplefilter("ignore", qc.InfiniteBoundWarning)
methods = {
    "plain": qc.QuantileRegressor(),
    "split conformal": qc.SplitConformalRegressor(),
    "dual threshold": qc.DualThresholdRegressor(),
    "additive": qc.AdditiveAdjustedRegressor(),
    "level": qc.LevelAdjustedRegressor(),
}
rows = []
for train, test in splits:
    for name, estimator in methods.items():
        intervals = qc.IntervalRegressor(estimator).fit(X[train], y[train]).predict_interval(X[test])
        unbounded = np.isinf(intervals).any(axis=1).mean()
        rows.append((name, qc.empirical_coverage(y[test], intervals), qc.interval_length(intervals), unbounded))
results = pd.DataFrame(rows, columns=["method", "coverage", "length", "unbounded"])
results.groupby("method", sort=False).mean().round(3)

# %%
fig, ax = plt.subplots(figsize=(7, 4))
for (name, group), marker in zip(results.groupby("method", sort=False), "xs^Do", strict=True):
    ax.plot(group["length"], group["coverage"], marker, alpha=0.7, label=name)
ax.axhline(0.9, color="0.3", linestyle=":")
ax.set(xlabel="median length of an interval", ylabel="coverage on held-out patients")
ax.legend()
plt.show()

# %% [markdown]
# **What to see.** The plain intervals are short because they are wrong. All the others scatter around the target:
# with 142 test patients, even a mean of twelve splits is uncertain by a point or two. Split conformal prediction pays
# most for its coverage, because it fits on fewer rows. The two tuned methods are the shortest.
#
# ## What was tuned
#
# Each tuned estimator keeps its whole search. For each penalty it found the level whose leave-one-out coverage is 95%.

# %%
upper = qc.LevelAdjustedRegressor(0.95).fit(X[train], y[train])
upper.search_.iloc[np.unique(np.r_[0:4, upper.search_["chosen"].argmax()])].round(3)

# %% [markdown]
# In the first row, with no penalty, no level is enough. That is the ceiling of `qc.coverage_ceiling(65 / 300, 0.95)`.
#
# ## Exercises
#
# 1. Use only the ten measurements. What does `diagnose` advise now, and how much do the corrections change?
# 2. Train on 50 patients, fewer than there are features. Which methods still run? Give the others `penalty=qc.L2(1)`.
