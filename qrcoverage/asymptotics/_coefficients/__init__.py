"""The limiting law of a fitted coefficient. It goes past the paper, and is confirmed by simulation, not proved."""

from qrcoverage.asymptotics._coefficients._coefficient_law import CoefficientLaw

__all__ = ["CoefficientLaw"]
