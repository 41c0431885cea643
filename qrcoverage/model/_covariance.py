"""Check a covariance matrix of the features."""

import numpy as np

from qrcoverage._base import Array, InvalidValueError, real_array

# On the scale of correlations. Rounding leaves errors near 1e-15 in an estimated matrix, and a typing error far more.
_TOLERANCE = 1e-8


def as_covariance(name: str, value: object) -> Array:
    """Return a copy of `value`, which must be a symmetric, positive semi-definite matrix up to rounding."""
    matrix = real_array(name, value)
    if matrix.ndim != 2 or not 0 < len(matrix) == matrix.shape[1]:
        remedies = ["for independent features pass a diagonal matrix"] if matrix.ndim == 1 else []
        raise InvalidValueError(f"must be a square matrix, got shape {matrix.shape}", argument=name, remedies=remedies)
    variances = matrix.diagonal()
    if (variances < 0).any():
        j = np.argmin(variances)
        raise InvalidValueError(
            f"must be positive semi-definite, but column {j} has the variance {variances[j]:g}", argument=name
        )
    # Correlations do not depend on the units of the columns, so a large column cannot hide a fault in a small one.
    sd = np.sqrt(np.where(variances > 0, variances, 1))
    correlation = matrix / sd / sd[:, None]
    asymmetry = np.abs(correlation - correlation.T)
    if asymmetry.max() > _TOLERANCE:
        j, k = np.unravel_index(np.argmax(asymmetry), matrix.shape)
        raise InvalidValueError(
            f"must be symmetric, but its entries ({j}, {k}) and ({k}, {j}) are {matrix[j, k]:.10g} and "
            f"{matrix[k, j]:.10g}",
            argument=name,
        )
    try:
        np.linalg.cholesky(correlation + _TOLERANCE * np.eye(sd.size))
    except np.linalg.LinAlgError:
        raise InvalidValueError(
            "must be positive semi-definite, but its correlation matrix has the eigenvalue "
            f"{np.linalg.eigvalsh(correlation)[0]:.3g}",
            argument=name,
        ) from None
    return (matrix + matrix.T) / 2
