"""Time one contender on one workload, in a process of its own, and print the result as JSON."""

import json
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from contenders import contenders, with_ones
from workloads import Workload


def measure(work, contender):
    """Return the best time of the runs that fit in three seconds, the peak memory of the first run, and its answer."""
    small = work.miniature()
    contender(small, *small.data())()
    call = contender(work, *work.data())
    before = reset_peak_memory()
    times, peak, end = [], None, time.perf_counter() + 3
    while time.perf_counter() < end:
        start = time.perf_counter()
        answer = call()
        times.append(time.perf_counter() - start)
        if peak is None and before is not None:
            peak = memory("VmHWM") - before
    return {"seconds": min(times), "bytes": peak, "answer": np.ravel(answer).tolist()}


def measure_in_r(work, method, limit):
    """Do the same through quantreg.R."""
    A, y = with_ones(work, *work.data()[:2])
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data")
        np.column_stack([y, A]).T.tofile(path)
        command = ["Rscript", Path(__file__).with_name("quantreg.R"), path, str(y.size), method, *map(str, work.levels)]
        output = subprocess.run(command, capture_output=True, text=True, check=True, timeout=limit).stdout
    seconds, peak, *answer = map(float, output.split())
    return {"seconds": seconds, "bytes": peak, "answer": answer}


def reset_peak_memory():
    """Set the process's peak of resident memory to its present size and return that; None except on Linux."""
    try:
        Path("/proc/self/clear_refs").write_text("5")
    except OSError:
        return None
    return memory("VmRSS")


def memory(field):
    """Return a size in bytes from the kernel's account of this process."""
    lines = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    return 1024 * int(lines[field].split()[0])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    workload = Workload(**json.loads(sys.argv[1]))
    print(json.dumps(measure(workload, contenders(workload)[sys.argv[2]])))
