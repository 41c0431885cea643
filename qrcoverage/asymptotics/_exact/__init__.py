"""The series in γ, and arbitrary precision."""

import lazy_loader as _lazy_loader

# The names are in the stub beside this file, so that `refine` does not wait for SymPy.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
