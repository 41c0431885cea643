"""Time the commands that read a table, as its rows grow.

Run: python benchmarks/files.py
"""

import os
import subprocess
import sys
import tempfile
import time

import numpy as np
import pandas as pd

COMMANDS = {
    "`diagnose`, CSV": "diagnose t.csv --target y",
    "`diagnose`, semicolons and decimal commas": "diagnose commas.csv --target y",
    "`diagnose`, Parquet": "diagnose t.parquet --target y",
    "`intervals`, CSV, with as many new rows": "intervals t.csv --target y --new t.csv --out out.csv",
}


def write_tables(n):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(n, 7)).round(4)).add_prefix("x")
    table["y"] = (table.sum(axis=1) + rng.normal(size=n)).round(4)
    table["town"] = rng.choice(["Ayr", "Bath", "Cork"], n)
    table["sold"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(2000, size=n), "D")
    table.to_csv("t.csv", index=False)
    table.to_csv("commas.csv", index=False, sep=";", decimal=",")
    table.to_parquet("t.parquet")


def measure(command):
    start, quiet = time.perf_counter(), subprocess.DEVNULL
    process = subprocess.Popen([sys.executable, "-m", "qrcoverage", *command.split()], stdout=quiet, stderr=quiet)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, command
    return f"{time.perf_counter() - start:.1f} s, {usage.ru_maxrss / 1000:,.0f} MB"


if __name__ == "__main__":
    columns = []
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for n in (1000, 100_000, 1_000_000):
            write_tables(n)
            columns.append([measure(command) for command in COMMANDS.values()])
    print("| ten columns | 1,000 rows | 100,000 | 1,000,000 |\n|---|---|---|---|")
    for name, *cells in zip(COMMANDS, *columns, strict=True):
        print(f"| {name} | {' | '.join(cells)} |")
