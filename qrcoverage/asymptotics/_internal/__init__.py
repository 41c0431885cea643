"""What the later layers may use of `asymptotics`, beside its public names."""

from qrcoverage.asymptotics._saddle import MAX_POINTS

__all__ = ["MAX_POINTS"]
