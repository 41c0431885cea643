"""What the later layers may use of `asymptotics`, beside its public names."""

from qrcoverage.asymptotics._beyond import between, joined, spread_of
from qrcoverage.asymptotics._saddle import MAX_POINTS

__all__ = ["MAX_POINTS", "between", "joined", "spread_of"]
