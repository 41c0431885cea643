"""Simulation, one check for each theorem, the paper's experiments, and loaders for its data."""

import lazy_loader as _lazy_loader

# The names are in the stub beside this file, so that `simulate` waits for neither pandas nor scikit-learn.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
