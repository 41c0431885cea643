"""How much is held in memory at once."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

_BLOCK = 40_000  # entries in one array of components: small enough to stay in cache
_FEWEST_ENTRIES = 8  # a point has about this many arrays of its own, even with a single component
_COPIES_OF_X, _VECTORS, _SQUARES = 4, 20, 8  # the float64 arrays of each size that a fit holds at its peak


def blocks(points: int, entries_per_point: int) -> list[slice]:
    """Split `points` into runs whose entries fit in a modest array."""
    length = max(_BLOCK // max(entries_per_point, _FEWEST_ENTRIES), 1)
    return [slice(start, start + length) for start in range(0, points, length)]


def require_memory(n: int, d: int, order: int) -> None:
    """Refuse a problem whose working arrays, with square matrices of the given order, would exceed the memory."""
    needed = 8 * (_COPIES_OF_X * n * d + _VECTORS * (n + d) + _SQUARES * order**2)
    if needed > memory_limit():
        raise MemoryError(
            f"X of shape ({n}, {d}) needs about {needed / 2**30:,.1f} GiB, because the solver works on dense arrays, "
            f"and the limit is this machine's {memory_limit() / 2**30:,.1f} GiB; use fewer rows or columns"
        )


@cache
def memory_limit() -> int:
    """Return the bytes of physical memory, or a container's limit if less; 64 GiB if the system does not tell."""
    limits = []
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ValueError, OSError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min((limit for limit in limits if limit > 0), default=64 * 2**30)
