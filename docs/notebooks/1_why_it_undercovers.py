# %% [markdown]
# # Why quantile regression undercovers
#
# You fit the 90% quantile of $Y$ given $X$, and the linear model is exactly right. **How many new points fall below
# your fit?** Take 300 rows and 90 features, and count.

# %%
import io

import matplotlib.pyplot as plt
import numpy as np
from ipywidgets import FloatSlider, Image, VBox

import qrcoverage as qc

rng = np.random.default_rng(1)
n, d, tau = 300, 90, 0.9
beta = rng.normal(size=d) / np.sqrt(d)


def sample(rows):
    X = rng.normal(size=(rows, d))
    return X, X @ beta + rng.normal(size=rows)


(X, y), (X_new, y_new) = sample(n), sample(20_000)
f = qc.fit(X, y, tau)
print(f"new rows covered: {np.mean(y_new <= f.predict(X_new)):.3f}")

# %% [markdown]
# That is far from 0.9. The residuals show why.

# %%
fig, ax = plt.subplots(figsize=(7, 3.5))
bins = np.linspace(-6.125, 4.125, 42)
ax.hist(y - f.predict(X), bins, density=True, color="0.75", label="training rows")
ax.hist(y_new - f.predict(X_new), bins, density=True, histtype="step", linewidth=2, label="new rows")
ax.set(xlabel="y − prediction", ylabel="density")
ax.legend()
plt.show()

# %% [markdown]
# **What to see.** The fit passes exactly through $d + 1 = 91$ training rows: that is the spike at zero. It has used its
# freedom to reach out to the highest points, so hardly any training row lies above it. New rows get no such favour.
# They see only the error in the coefficients, and spill far past zero.
#
# ## The bias is predictable
#
# As $n$ grows with $\gamma = d/n$ fixed, the coverage settles on a number that `predict` computes.

# %%
qc.predict(gamma=d / n, tau=tau)

# %% [markdown]
# Here is the whole curve, beside the law of the fit's dual variables, which the next notebook explains. The dual of a
# row is $\tau$ above the fit, $\tau - 1$ below it, and in between for a row on it.


# %%
def draw(gamma, tau):
    p = qc.predict(gamma, tau)
    fig, (left, right) = plt.subplots(1, 2, figsize=(11, 3.6), layout="constrained")
    qc.plots.plot_coverage(qc.predict(np.linspace(0, 0.95, 96), tau), left)
    left.plot(gamma, p.coverage, "ko")
    left.set(title=f"coverage {p.coverage:.3f}", ylim=(0, 1))
    qc.plots.plot_dual_law(p, right)
    return fig


draw(0.3, 0.9)
plt.show()

# %% [markdown]
# In a running notebook, move the sliders.

# %%
gamma_slider = FloatSlider(0.3, min=0.01, max=0.95, step=0.01, description="γ", continuous_update=False)
tau_slider = FloatSlider(0.9, min=0.01, max=0.99, step=0.01, description="τ", continuous_update=False)
picture = Image(format="png")


def redraw(_=None):
    fig, png = draw(gamma_slider.value, tau_slider.value), io.BytesIO()
    fig.savefig(png, format="png")
    plt.close(fig)
    picture.value = png.getvalue()


gamma_slider.observe(redraw, "value")
tau_slider.observe(redraw, "value")
redraw()
VBox([gamma_slider, tau_slider, picture])

# %% [markdown]
# **What to see.** The coverage slides from $\tau$ towards ½, so the harm is on the inner side for an upper and for a
# lower bound alike. The mass between the two atoms is exactly $\gamma$. Once that exceeds $1 - \tau$ by much, the upper
# atom is gone, and raising $\tau$ further changes almost nothing.
#
# ## Exercises
#
# 1. At $\gamma = 0.3$, which level $\tau$ gives a coverage of 0.9? Try the slider, then `qc.adjusted_level(0.3, 0.9)`.
# 2. A study has 25 features, and its 95% bound must cover at least 94%. How many rows does it need? See `qc.max_gamma`.
