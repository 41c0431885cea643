"""What the results of the theory have in common."""

from typing import TYPE_CHECKING, Any

from qrcoverage._base import Tabular, frame

if TYPE_CHECKING:
    import pandas as pd


class TheoryResult(Tabular):
    """A result for a grid of points. A subclass supplies `to_dict`, whose arrays all have the shape of the grid."""

    def to_dict(self) -> dict[str, Any]:
        """Return the arguments and the answers by name."""
        raise NotImplementedError

    def to_frame(self) -> "pd.DataFrame":
        """Return a DataFrame with a row for each point and the columns of `to_dict`."""
        return frame(self.to_dict())
