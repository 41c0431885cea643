"""Two fits to the same draws from a table. Derived and observed, not proved.

The covariance of the two fits at row i is x_iᵀH1⁻¹·n·⟨E η1η2·x xᵀ⟩·H2⁻¹x_i, and each E η1η2 depends on that row's own.
With an L1 term, the sites of expectation propagation add to the matrix in the middle.
"""

import numpy as np

from qrcoverage._base import Array
from qrcoverage.asymptotics._numerics import Function, Step, anderson, angle_of
from qrcoverage.asymptotics._population._expectation_propagation import with_paired_sites
from qrcoverage.asymptotics._population._population_rows import Responses
from qrcoverage.asymptotics._population._row_equations import RowEquations, RowFit
from qrcoverage.asymptotics._two_levels import Clipped, product_of_duals

_TOLERANCE = 1e-6  # of the root mean square change in the angles


def row_angles(lower: tuple[RowEquations, RowFit], upper: tuple[RowEquations, RowFit]) -> Array | None:
    """Return the angle between the errors of the two fits at each row, or None if the iteration fails."""
    (equations, one), (_, two) = lower, upper
    X, responses, N = equations.coordinates.X, equations.responses, one.fitted.size
    products = [(rows, _product(responses, rows, lower, upper)) for rows in responses.blocks()]
    norms, slopes = np.sqrt(one.variance * two.variance), X.shape[1] - 1 if equations.l1 else 0
    weights = np.r_[np.full(N, N**-0.5), np.full(slopes, max(slopes, 1) ** -0.5)]

    def step(angles: Array) -> Step[None]:
        of_rows, of_fields = np.split(np.clip(angles, 0, np.pi), [N])
        duals = np.concatenate([product(of_rows[rows], np.arange(of_rows[rows].size)) for rows, product in products])
        of_loss = (X.T * (duals * equations.n / N)) @ X
        G, field_correlations = with_paired_sites(one.coefficients, two.coefficients, of_loss, of_fields)
        covariance = np.einsum("ij,ij->i", one.gain @ G, two.gain)
        change = angle_of(np.r_[covariance / norms, field_correlations]) - angles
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
