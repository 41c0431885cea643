"""Time the commands that read a table, each beside a script that does the least that would give the same answer.

Run: python benchmarks/files.py [WORD]

Only the rows that contain WORD are run. Each time is the processor time of a whole process, start-up included, and
the best of a few runs that alternate between the command and its yardstick.
"""

import os
import subprocess
import sys
import tempfile

REPEATS = 3
COMMAND = ["-m", "qrcoverage"]
READ = "import pandas as pd, qrcoverage as qc; t = pd.read_csv('{0}'); X, y = t.drop(columns='y'), t.y; "
FIT = READ + "qc.fit(X, y, 0.9)"
FIT_INTERVALS = READ + "qc.IntervalRegressor(qc.ResidualQuantileRegressor()).fit(X, y).predict_interval(X)"
# The tables are written by another process, since on Linux a child inherits the peak memory of its parent.
WRITE = """
import numpy as np, pandas as pd
rng = np.random.default_rng(0)
for name, n, d in [("small", 250, 10), ("large", 400_000, 10), ("wide", 12, 59_999), ("tall", 60_000, 11)]:
    X = rng.normal(size=(n, d))
    table = pd.DataFrame(np.column_stack([X, X[:, 0] + rng.normal(size=n)]).round(4))
    table.columns = [*(f"x{j}" for j in range(d)), "y"]
    table.to_csv(f"{name}.csv", index=False)
    if name == "large":
        table.to_csv("commas.csv", index=False, sep=";", decimal=",")
        table.to_parquet("large.parquet")
"""


def diagnose(file):
    return [*COMMAND, "diagnose", file, "--target", "y"]


ROWS = {
    "`diagnose`, 250 × 10": (diagnose("small.csv"), "pandas and `fit`", ["-c", FIT.format("small.csv")]),
    "`diagnose`, 400,000 × 10": (diagnose("large.csv"), "pandas and `fit`", ["-c", FIT.format("large.csv")]),
    "`diagnose`, the same with decimal commas": (diagnose("commas.csv"), "decimal points", diagnose("large.csv")),
    "`diagnose`, the same as Parquet": (diagnose("large.parquet"), "CSV", diagnose("large.csv")),
    "`intervals`, 400,000 × 10 and as many new rows": (
        [*COMMAND, "intervals", "large.csv", "--target", "y", "--new", "large.csv", "--out", "out.csv"],
        "pandas and the same estimator, with no output",
        ["-c", FIT_INTERVALS.format("large.csv")],
    ),
    "`diagnose`, 12 rows of 60,000 columns": (diagnose("wide.csv"), "60,000 rows of 12", diagnose("tall.csv")),
}


def measure(arguments):
    """Return the seconds and the peak megabytes of one run of Python."""
    quiet = subprocess.DEVNULL
    process = subprocess.Popen([sys.executable, *arguments], stdout=quiet, stderr=quiet)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, arguments
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


if __name__ == "__main__":
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # idle threads of the BLAS would count as processor time
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        measure(["-c", WRITE])
        print("| command | time | memory | yardstick | ratio of times | of memory |\n|---|---|---|---|---|---|")
        for name, (ours, yardstick, theirs) in ROWS.items():
            if "".join(sys.argv[1:]) in name:
                runs = [(*measure(ours), *measure(theirs)) for _ in range(REPEATS)]
                time, memory, their_time, their_memory = map(min, zip(*runs, strict=True))
                ratios = f"{time / their_time:.2f} | {memory / their_memory:.2f}"
                print(f"| {name} | {time:.1f} s | {memory:,.0f} MB | {yardstick} | {ratios} |", flush=True)
