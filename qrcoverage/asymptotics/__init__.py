"""n = ∞: the min-max program, the dual law, and the theory of the corrections."""

import lazy_loader as _lazy_loader

# The names are in the stub beside this file, so that `predict` waits for neither mpmath nor SymPy.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
