"""Two fits to the same draws from a table. Derived and observed, not proved.

The covariance of the two fits at row i is x_iᵀH1⁻¹·n·⟨E η1η2·x xᵀ⟩·H2⁻¹x_i, and each E η1η2 depends on that row's own.
With an L1 term the middle gains Cov(T1, T2)/(A1·A2) − Cov(F1, F2) for each coefficient, in the terms of `Sites`.
"""

import numpy as np

from qrcoverage._base import Array
from qrcoverage.asymptotics._beyond._one_row_two_fits import Clipped, product_of_duals
from qrcoverage.asymptotics._beyond._population_rows import Responses
from qrcoverage.asymptotics._beyond._row_equations import RowEquations, RowFit, field_covariance
from qrcoverage.asymptotics._numerics import Function, Step, anderson, angle_of, ramp_remainder

_TOLERANCE = 1e-6  # of the root mean square change in the angles


def row_angles(lower: tuple[RowEquations, RowFit], upper: tuple[RowEquations, RowFit]) -> Array | None:
    """Return the angle between the errors of the two fits at each row, or None if the iteration fails."""
    (equations, one), (_, two) = lower, upper
    X, responses, N = equations.frame.X, equations.responses, one.fitted.size
    products = [(rows, _product(responses, rows, lower, upper)) for rows in responses.blocks()]
    norms, slopes = np.sqrt(one.variance * two.variance), X.shape[1] - 1 if one.sites else 0
    weights = np.r_[np.full(N, N**-0.5), np.full(slopes, max(slopes, 1) ** -0.5)]

    def step(angles: Array) -> Step[None]:
        of_rows, of_fields = np.split(np.clip(angles, 0, np.pi), [N])
        duals = np.concatenate([product(of_rows[rows], np.arange(of_rows[rows].size)) for rows, product in products])
        noise, extra, cosines = (X.T * (duals * equations.n / N)) @ X, np.zeros(X.shape[1]), []
        if one.sites and two.sites:
            rest = ramp_remainder(one.sites.dead_zone, two.sites.dead_zone, of_fields)
            extra[1:] = one.sites.sd * two.sites.sd * rest / (one.sites.active * two.sites.active)
            cosines.append(field_covariance(one.inverse, two.inverse, noise, extra) / (one.sites.sd * two.sites.sd))
        covariance = np.einsum("ij,ij->i", one.gain @ (noise + np.diag(extra)), two.gain)
        change = angle_of(np.concatenate([covariance / norms, *cosines])) - angles
        return Step(change, change * weights, None)

    with np.errstate(all="ignore"):
        found = anderson(step, np.full(weights.size, np.pi / 2), _TOLERANCE, lambda move: float(np.abs(move).max()))
    return None if found is None else np.clip(found[0][:N], 0, np.pi)


def _product(responses: Responses, rows: slice, *ends: tuple[RowEquations, RowFit]) -> Function:
    duals = []
    for equations, fit in ends:
        mean, s = responses.components(rows, fit.fitted)
        duals.append(Clipped(np.full(len(mean), equations.tau), mean, np.sqrt(fit.variance[rows]), fit.kappa[rows]))
    return product_of_duals(responses.weights, s, *duals)
