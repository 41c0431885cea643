"""How much is held in memory at once."""

import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

_BLOCK = 40_000  # entries in one array of components: small enough to stay in cache
_FEWEST_ENTRIES = 8  # a point has about this many arrays of its own, even with a single component
_COPIES_OF_X, _VECTORS, _SQUARES = 4, 20, 8  # the float64 arrays of each size that a fit holds at its peak
_GIB = 2**30
_ASSUMED_LIMIT = 64 * _GIB


def blocks(points: int, entries_per_point: int) -> list[slice]:
    """Split `points` into runs whose entries fit in a modest array."""
    length = max(_BLOCK // max(entries_per_point, _FEWEST_ENTRIES), 1)
    return [slice(start, start + length) for start in range(0, points, length)]


def require_memory(n: int, d: int, order: int) -> None:
    """Refuse a problem whose working arrays, with square matrices of the given order, would exceed the memory."""
    needed = 8 * (_COPIES_OF_X * n * d + _VECTORS * (n + d) + _SQUARES * order**2)
    limit = memory_limit()
    if needed > (limit or _ASSUMED_LIMIT):
        whose = "that this process may use" if limit else "that is assumed, since the system does not tell its memory"
        raise MemoryError(
            f"X of shape ({n}, {d}) needs about {needed / _GIB:,.1f} GiB, because the solver works on dense arrays, "
            f"and the limit is the {(limit or _ASSUMED_LIMIT) / _GIB:,.1f} GiB {whose}; use fewer rows or columns"
        )


@cache
def memory_limit() -> int | None:
    """Return the bytes of physical memory, or the limit of a container or a job if less. None if neither is known."""
    limits = list(cgroup_limits(Path("/")))
    try:
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, ValueError, OSError):
        with suppress(ImportError):
            import psutil

            limits.append(psutil.virtual_memory().total)
    return min((limit for limit in limits if limit > 0), default=None)


def cgroup_limits(root: Path) -> Iterator[int]:
    """Yield the memory limits of this process's control group and of each one above it, for cgroup v1 and v2."""
    groups = []
    with suppress(OSError):
        groups = [line.split(":", 2) for line in (root / "proc/self/cgroup").read_text().splitlines()]
    for controller, file in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        own = Path(next((group[-1] for group in groups if controller in group[1].split(",")), "/").lstrip("/"))
        # In a container the mount starts at the container's own group, so the lower parts of the path may be absent.
        for group in (own, *own.parents):
            with suppress(OSError, ValueError):  # no limit is written "max"
                yield int((root / "sys/fs/cgroup" / controller / group / file).read_text())
