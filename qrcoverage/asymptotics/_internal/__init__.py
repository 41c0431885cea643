"""What the later layers may use of `asymptotics`, beside its public names."""

from qrcoverage.asymptotics._comparison import Comparison
from qrcoverage.asymptotics._finite_sample import spread_of
from qrcoverage.asymptotics._population import equal_groups, leverage_and_coverage
from qrcoverage.asymptotics._saddle import MAX_POINTS
from qrcoverage.asymptotics._two_levels import between, joined

__all__ = ["MAX_POINTS", "Comparison", "between", "equal_groups", "joined", "leverage_and_coverage", "spread_of"]
