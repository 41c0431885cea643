"""scikit-learn estimators: plain quantile regression, the corrections, their baselines, and intervals."""

import lazy_loader as _lazy_loader

# The names are in the stub beside this file. They load on first use, so that `diagnose` need not wait for scikit-learn.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
