"""What the commands may use of the validation, beside its public names."""

from qrcoverage.validation._theorems import check_named

__all__ = ["check_named"]
