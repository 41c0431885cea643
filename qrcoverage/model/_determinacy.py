"""When an unpenalised fit is determined by its rows."""

from qrcoverage.model._errors import NoSolutionError


def is_determined(n: int, d: int) -> bool:
    """Tell whether n rows pin down d coefficients without a penalty."""
    return d < n


def undetermined(
    n: int, d: int, remedy: str = "pass a penalty, such as L2(0.1), or use fewer features"
) -> NoSolutionError:
    """Return the error for an unpenalised fit that is not determined."""
    return NoSolutionError(
        f"there are d = {d} features for n_samples = {n} rows, so a fit needs a penalty: without one it passes through "
        f"every row and is not determined; {remedy}"
    )
