"""Time qrcoverage beside its peers, check every answer, and print Markdown tables.

    python benchmarks/run.py [peers] [scaling] [startup]

The peers come with `pip install .[bench]`; one that is absent is reported and skipped. conditionalconformal needs an
environment of its own, named by --conformal-python.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from dataclasses import asdict
from functools import cache
from pathlib import Path

from contenders import OURS, contenders
from worker import measure_in_r
from workloads import COMPARED, SCALED

PARTS = ("peers", "scaling", "startup")

FIRST_CALL = """
import time
start = time.perf_counter()
import qrcoverage as qc
qc.fit([[0], [1], [2], [4]], [0, 2, 1, 5], 0.5)
print(time.perf_counter() - start)
"""


@cache
def measure(work, name, python, limit):
    """Return a contender's result, or a few words on why there is none."""
    try:
        if contenders(work)[name] is None:
            return measure_in_r(work, name.split()[-1], limit)
        command = [python, Path(__file__).with_name("worker.py"), json.dumps(asdict(work)), name]
        run = subprocess.run(command, capture_output=True, text=True, check=True, timeout=limit)
        return json.loads(run.stdout.splitlines()[-1])
    except subprocess.TimeoutExpired:
        return f"over {limit:g} s"
    except FileNotFoundError:
        return "not installed"
    except subprocess.CalledProcessError as error:
        if name == OURS:
            sys.exit(error.stderr)
        return "not installed" if "No module named" in error.stderr or "no package" in error.stderr else "failed"


def measure_ours(work):
    return measure(work, OURS, sys.executable, None)


def peers(options):
    """Print every contender on every workload. Return whether no peer found a lower objective than ours."""
    header("work", "solver", "time", "time / ours", "peak memory", "error")
    unbeaten = True
    for work in COMPARED:
        if options.only not in str(work):
            continue
        ours = measure_ours(work)
        row(work, f"**{OURS}**", duration(ours["seconds"]), "1", size(ours["bytes"]), "")
        for name in list(contenders(work))[1:]:
            python = options.conformal_python if name == "conditionalconformal" else sys.executable
            result = measure(work, name, python, options.limit)
            if isinstance(result, str):
                row("", name, result, "", "", "")
                continue
            error = work.error(result["answer"], ours["answer"])
            unbeaten &= not error < -1e-12
            ratio = f"{result['seconds'] / ours['seconds']:,.1f}"
            row("", name, duration(result["seconds"]), ratio, size(result["bytes"]), f"{error:.0e}")
    return unbeaten


def scaling(options):
    header("work", "time", "peak memory", "ten times larger", "time", "peak memory", "time ratio")
    for pair in SCALED:
        if options.only in str(pair[0]):
            results = [measure_ours(work) for work in pair]
            cells = [(work, duration(r["seconds"]), size(r["bytes"])) for work, r in zip(pair, results, strict=True)]
            row(*cells[0], *cells[1], f"{results[1]['seconds'] / results[0]['seconds']:.1f}")


def startup():
    header("import and first fit", "time")
    with tempfile.TemporaryDirectory() as folder:
        for state in ("with nothing compiled yet", "in each later process"):
            environment = {**os.environ, "NUMBA_CACHE_DIR": folder}
            row(state, duration(float(subprocess.check_output([sys.executable, "-c", FIRST_CALL], env=environment))))


def header(*titles):
    print()
    row(*titles)
    row(*["---"] * len(titles))


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def duration(seconds):
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1000 * seconds:.3g} ms"


def size(count):
    return "" if count is None else "< 1 MB" if count < 1e6 else f"{count / 1e6:,.0f} MB"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument("--only", default="", help="run only the workloads whose name contains this text")
    parser.add_argument("--threads", type=int, default=1, help="BLAS threads for every solver")
    parser.add_argument("--limit", type=float, default=30, help="seconds after which a peer is stopped")
    parser.add_argument("--conformal-python", default=sys.executable, help="a Python that has conditionalconformal")
    options = parser.parse_args()
    parts = options.parts or PARTS
    if unknown := set(parts) - set(PARTS):
        parser.error(f"parts must be among {', '.join(PARTS)}, got {', '.join(unknown)}")
    for library in ("OMP", "OPENBLAS", "MKL"):
        os.environ[f"{library}_NUM_THREADS"] = str(options.threads)

    unbeaten = peers(options) if "peers" in parts else True
    if "scaling" in parts:
        scaling(options)
    if "startup" in parts:
        startup()
    if not unbeaten:
        sys.exit("A peer reached a lower objective than qrcoverage.")


if __name__ == "__main__":
    main()
