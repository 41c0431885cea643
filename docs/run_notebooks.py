"""Run the notebooks. Fail if a cell raises, writes to standard error, or no longer prints what is stored.

python docs/run_notebooks.py [--write] [NOTEBOOK ...]

With --write, the new outputs are stored instead.
"""

import os
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

WIDGET = "application/vnd.jupyter.widget-view+json"


def printed(cell):
    return "".join(output.text for output in cell.outputs if output.output_type == "stream")


def run(path, write):
    """Return what is wrong with a notebook."""
    notebook = nbformat.read(path, as_version=4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    stored = [printed(cell) for cell in cells]
    options = {"record_timing": False, "store_widget_state": False, "coalesce_streams": True}
    NotebookClient(notebook, timeout=600, kernel_name="python3", **options).execute()
    faults = [f"{path}: {out.text}" for cell in cells for out in cell.outputs if out.get("name") == "stderr"]
    if not write:
        changed = [(old, printed(cell)) for old, cell in zip(stored, cells, strict=True) if old != printed(cell)]
        return faults + [f"{path}: it stores\n{old}but now prints\n{new}" for old, new in changed]
    for cell in cells:  # a widget is nothing without its kernel
        cell.outputs = [output for output in cell.outputs if WIDGET not in output.get("data", {})]
    nbformat.write(notebook, path)
    return faults


if __name__ == "__main__":
    os.environ["QRCOVERAGE_PROGRESS"] = "0"
    os.environ.pop("MPLBACKEND", None)
    paths = [word for word in sys.argv[1:] if word != "--write"] or sorted(Path(__file__).parent.glob("*/*.ipynb"))
    sys.exit("\n".join(fault for path in paths for fault in run(path, "--write" in sys.argv)) or None)
