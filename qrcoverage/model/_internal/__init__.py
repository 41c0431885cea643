"""What the later layers may use of `model`, beside its public names."""

from qrcoverage.model._covariance import as_covariance
from qrcoverage.model._determinacy import ADD_A_PENALTY, flat_interpolation, flat_part, is_determined, undetermined
from qrcoverage.model._errors import KEEP_OTHER_POINTS
from qrcoverage.model._law import MOMENT_MARGIN, Components, Law
from qrcoverage.model._mixture_law import STANDARD_NORMAL, ZERO, MixtureLaw, SampleLaw
from qrcoverage.model._noise_and_signal import as_noise, as_signal
from qrcoverage.model._order_statistics import assured_rank, chance_of_covering, fewest_assured_rows, fewest_rows, rank
from qrcoverage.model._penalties import as_penalty, as_single_penalty, is_absent, scaled, unscaled
from qrcoverage.model._scipy import Distribution, is_distribution

__all__ = [
    "ADD_A_PENALTY",
    "KEEP_OTHER_POINTS",
    "MOMENT_MARGIN",
    "STANDARD_NORMAL",
    "ZERO",
    "Components",
    "Distribution",
    "Law",
    "MixtureLaw",
    "SampleLaw",
    "as_covariance",
    "as_noise",
    "as_penalty",
    "as_signal",
    "as_single_penalty",
    "assured_rank",
    "chance_of_covering",
    "fewest_assured_rows",
    "fewest_rows",
    "flat_interpolation",
    "flat_part",
    "is_absent",
    "is_determined",
    "is_distribution",
    "rank",
    "scaled",
    "undetermined",
    "unscaled",
]
