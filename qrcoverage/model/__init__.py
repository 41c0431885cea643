"""The shared vocabulary: the pinball loss, penalties, noise and signal laws, and errors."""

import lazy_loader as _lazy_loader

# The names are in the stub beside this file, so that naming an error or a penalty waits for no part of SciPy.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
