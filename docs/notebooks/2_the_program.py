# %% [markdown]
# # From Moreau envelopes to the dual law
#
# A fit has $d + 1$ unknowns and $n$ duals. **How can five numbers describe it?** We build the answer in four steps.
#
# ## 1. One row against the rest
#
# Suppose that the fit without a row misses it by $z$. Put the row back, and the fit gives way to it, at a quadratic
# price in the loss of all other rows. The new residual $v$ minimises $\ell_\tau(v) + (z - v)^2/(2\kappa)$, where
# $\kappa$ says how soft the fit is. The minimum is the *Moreau envelope*, and the minimiser is the *prox*.

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import minimize

import qrcoverage as qc

gamma, tau, kappa = 0.3, 0.8, 2.0
z = np.linspace(-3, 3, 601)
v = qc.pinball_prox(z, kappa, tau)

fig, axes = plt.subplots(1, 3, figsize=(11, 3), layout="constrained")
axes[0].plot(z, qc.pinball_loss(z, tau), "k--", label="loss")
axes[0].plot(z, qc.pinball_envelope(z, kappa, tau), label="envelope")
axes[0].legend()
axes[1].plot(z, v)
axes[2].plot(z, (z - v) / kappa)
for ax, title in zip(axes, ["cost of the row", "its residual: the prox", "its dual: the slope"], strict=True):
    ax.set(xlabel="leave-one-out residual z", title=title)
plt.show()

# %% [markdown]
# **What to see.** Over a whole window of $z$ the prox is zero: the fit passes through those rows. The dual,
# $\eta = \mathrm{clip}(z/\kappa, \tau - 1, \tau)$, always has the sign of $z$. That is why one fit reveals its own
# leave-one-out coverage.
#
# ## 2. The program
#
# With Gaussian features, a left-out row misses by $Z = M_u g + \varepsilon - \beta_0$, where $g$ is standard normal and
# $M_u$ is the error in the coefficients. Without a penalty, the fit's objective over $n$ tends to the saddle value of
#
# $$A = E\, e_\ell(Z; \rho_1/M_\eta) + \frac{M_\eta \rho_1}{2} - \frac{M_u \rho_2}{2}
#     - \frac{\gamma M_\eta^2 M_u}{2 \rho_2},$$
#
# minimised over $(\beta_0, M_u, \rho_1)$ and maximised over $(M_\eta, \rho_2)$. `predict` finds that point.

# %%
p = qc.predict(gamma, tau)
p

# %% [markdown]
# ## 3. The saddle
#
# Hold three of the variables at their optimum, and draw $A$ over one minimiser and one maximiser.

# %%
M_u, rho2 = np.meshgrid(p.M_u * np.linspace(0.6, 1.4, 41), p.rho2 * np.linspace(0.75, 1.3, 41))
A = qc.objective(p.beta0, M_u, p.rho1, p.M_eta, rho2, gamma=gamma, tau=tau)

fig, ax = plt.subplots(figsize=(6, 4.2))
ax.clabel(ax.contour(M_u, rho2, 1000 * (A - p.value), np.linspace(-4, 8, 13), colors="0.2", linewidths=1), fmt="%g")
ax.plot(p.M_u, p.rho2, "*", markersize=15)
ax.set(xlabel="$M_u$, minimised", ylabel=r"$\rho_2$, maximised", title="1000 × (A − value)")
plt.show()

# %% [markdown]
# **What to see.** From the star, $A$ rises to the left and right (solid lines) and falls above and below (dashed).
# We can confirm one side with a general optimiser: with the maximisers held, it should find the same minimisers.

# %%
found = minimize(
    lambda x: qc.objective(*x, p.M_eta, p.rho2, gamma=gamma, tau=tau),
    x0=[0.5, 1.5, 0.3],
    bounds=[(None, None), (0.01, None), (0.01, None)],
    tol=1e-13,
)
print(found.x.round(4), np.round([p.beta0, p.M_u, p.rho1], 4))

# %% [markdown]
# ## 4. The dual law
#
# Now $\kappa = \rho_1/M_\eta$ and the law of $Z$ are known, so step 1 gives the law of $\eta$. Compare it with the
# duals of a single large fit.

# %%
eta = qc.simulate(3000, 900, tau, trials=1, keep_duals=True, progress=False).duals[0]
inside = eta[(eta > tau - 1) & (eta < tau)]
counts, edges = np.histogram(inside, 20, (tau - 1, tau))

ax = qc.plots.plot_dual_law(p)
ax.stairs(counts / eta.size / np.diff(edges), edges, color="0.3")
plt.show()
print(f"atoms in the fit: {np.mean(eta == tau - 1):.3f} and {np.mean(eta == tau):.3f}")

# %% [markdown]
# **What to see.** The steps, from one data set, follow the curve. The tails of $Z$ are clipped into the two atoms, and
# the coverage is the mass at or left of zero.
#
# ## Exercises
#
# 1. Check on `p` that `interpolated_share` is $\gamma$ and that $\gamma M_u^2 = \rho_1^2$. Derive both from $A$.
# 2. Plot `qc.L1(0.5).prox(z, 1)` and its `envelope`. Then draw the dual law for `penalty=qc.L1(lam)` as `lam` grows
#    from 0.1 to 3. Where does the density go, and why?
