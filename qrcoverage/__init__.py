"""Predict, measure and correct the coverage bias of linear quantile regression.

Start with `predict` for the theory, `fit` for an exact fit, `simulate` to compare the two, and `IntervalRegressor` or
`diagnose` for your own data.
"""

import lazy_loader as _lazy_loader

from qrcoverage import _moved

__version__ = "0.3.0"

# The names are in the stub beside this file. Each is imported on first use, so that nobody waits for a library that
# they do not need. `import *` leaves out the folders, whose names a user's own variables are likely to have.
__getattr__, _, _names = _lazy_loader.attach_stub(__name__, __file__)
_FOLDERS = {"asymptotics", "estimators", "inference", "model", "solvers", "validation"}
__all__ = [name for name in _names if name not in _FOLDERS]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


_moved.install()
