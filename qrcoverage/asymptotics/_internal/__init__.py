"""What the later layers may use of `asymptotics`, beside its public names."""

from qrcoverage.asymptotics._beyond import between, equal_groups, joined, leverage_and_coverage, spread_of
from qrcoverage.asymptotics._saddle import MAX_POINTS

__all__ = ["MAX_POINTS", "between", "equal_groups", "joined", "leverage_and_coverage", "spread_of"]
