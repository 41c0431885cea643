"""The progress bar."""

import sys
from typing import Any


def progress_bar(total: int, label: str, progress: bool | None, done: int = 0) -> Any:
    """Return a bar for standard error. By default a terminal or a notebook gets it, after a second of work."""
    from tqdm import tqdm

    watched = sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)
    shown = watched if progress is None else progress and sys.stderr is not None
    return tqdm(total=total, initial=done, desc=label, disable=not shown, delay=progress is None, leave=False)
