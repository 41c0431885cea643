"""What every layer needs and that holds no mathematics: argument checks, users' tables, display and array types."""

from qrcoverage._base._arguments import (
    brief,
    choice,
    counts,
    integer,
    level,
    levels,
    non_negative,
    real_array,
    real_number,
    refuse_disorder,
    require,
)
from qrcoverage._base._display import Tabular, frame, frozen
from qrcoverage._base._memory import blocks, require_memory
from qrcoverage._base._pickling import Storable, stamped, unstamped
from qrcoverage._base._progress import ProgressBar, beat, clear_bar, show_progress, shows_progress
from qrcoverage._base._tables import as_matrix, as_vector, as_weights, column_names
from qrcoverage._base._threads import in_threads, one_blas_thread
from qrcoverage._base._types import EPSILON, TINY, Array, Index, Mask, Number
from qrcoverage._base._warnings import ignored, warn

__all__ = [
    "EPSILON",
    "TINY",
    "Array",
    "Index",
    "Mask",
    "Number",
    "ProgressBar",
    "Storable",
    "Tabular",
    "as_matrix",
    "as_vector",
    "as_weights",
    "beat",
    "blocks",
    "brief",
    "choice",
    "clear_bar",
    "column_names",
    "counts",
    "frame",
    "frozen",
    "ignored",
    "in_threads",
    "integer",
    "level",
    "levels",
    "non_negative",
    "one_blas_thread",
    "real_array",
    "real_number",
    "refuse_disorder",
    "require",
    "require_memory",
    "show_progress",
    "shows_progress",
    "stamped",
    "unstamped",
    "warn",
]
