"""Matplotlib views of results. Each `plot_` function takes an `ax`, returns it, and leaves the global style alone."""

import lazy_loader as _lazy_loader

# The names are in the stub beside this file, so that a command can name a plot without waiting for Matplotlib.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
