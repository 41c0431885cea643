"""What every layer needs and that knows nothing of quantile regression: checks, summaries of data, and display."""

from qrcoverage._base._arguments import (
    brief,
    choice,
    counts,
    integer,
    level,
    levels,
    non_negative,
    quantile_switch,
    real_array,
    real_number,
    refuse_disorder,
    require,
)
from qrcoverage._base._bound_wording import bias_in_words, bound_side, fraction_held, percents
from qrcoverage._base._copied_rows import Copies, find_copies
from qrcoverage._base._display import Tabular, frame, frozen, table_and_remarks, with_html_remarks, with_remarks
from qrcoverage._base._memory import blocks, require_memory
from qrcoverage._base._near_copies import MANY_COPIES
from qrcoverage._base._pickling import Storable, stamped, unstamped
from qrcoverage._base._progress import ProgressBar, announce, beat, clear_bar, show_progress, shows_progress
from qrcoverage._base._refusals import Explained, InvalidTypeError, InvalidValueError, MissingFileError, Refusal, Remedy
from qrcoverage._base._summaries import SUM_ROUNDING, centred_columns, robust_scale, weighted_median, weighted_quantile
from qrcoverage._base._tables import as_matrix, as_vector, as_weights, column_names, column_positions
from qrcoverage._base._threads import in_threads, one_blas_thread
from qrcoverage._base._types import EPSILON, TINY, Array, Index, Mask, Number
from qrcoverage._base._warnings import ExplainedWarning, ignored, once_each, warn

__all__ = [
    "EPSILON",
    "MANY_COPIES",
    "SUM_ROUNDING",
    "TINY",
    "Array",
    "Copies",
    "Explained",
    "ExplainedWarning",
    "Index",
    "InvalidTypeError",
    "InvalidValueError",
    "Mask",
    "MissingFileError",
    "Number",
    "ProgressBar",
    "Refusal",
    "Remedy",
    "Storable",
    "Tabular",
    "announce",
    "as_matrix",
    "as_vector",
    "as_weights",
    "beat",
    "bias_in_words",
    "blocks",
    "bound_side",
    "brief",
    "centred_columns",
    "choice",
    "clear_bar",
    "column_names",
    "column_positions",
    "counts",
    "find_copies",
    "fraction_held",
    "frame",
    "frozen",
    "ignored",
    "in_threads",
    "integer",
    "level",
    "levels",
    "non_negative",
    "once_each",
    "one_blas_thread",
    "percents",
    "quantile_switch",
    "real_array",
    "real_number",
    "refuse_disorder",
    "require",
    "require_memory",
    "robust_scale",
    "show_progress",
    "shows_progress",
    "stamped",
    "table_and_remarks",
    "unstamped",
    "warn",
    "weighted_median",
    "weighted_quantile",
    "with_html_remarks",
    "with_remarks",
]
