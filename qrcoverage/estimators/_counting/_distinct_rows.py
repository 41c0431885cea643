"""A table without its copies, so that leaving a row out leaves out all of them."""

from qrcoverage._base import Copies, Remedy, find_copies, warn
from qrcoverage.model import CoverageWarning
from qrcoverage.solvers._internal import Data


def merge_copies(data: Data, *, has_groups: bool = False) -> tuple[Data, Copies]:
    """Return the distinct rows, each with the total weight of its copies. Warn of near copies, unless `has_groups`."""
    copies = find_copies(data.X, data.y)
    if not has_groups:
        warn_of_near_copies(copies)
    if not copies.surplus:
        return data, copies
    return Data(data.X[copies.first], data.y[copies.first], copies.summed(data.weights)), copies


def warn_of_near_copies(copies: Copies) -> None:
    """Warn of the rows that would have to be held out together, but are not equal."""
    if copies.near:
        warn(
            f"About {copies.near:,} of the {copies.labels.size:,} rows are near copies: each has the target of another "
            "row and most of its features. They are not held out together, so the coverage may be overestimated",
            CoverageWarning,
            remedies=[
                "drop them",
                Remedy("label them by {}, which ResidualQuantileRegressor and diagnose take", "groups"),
            ],
        )
