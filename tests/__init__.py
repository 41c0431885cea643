"""A regular package, so that a `tests` that another library has installed cannot hide it."""
