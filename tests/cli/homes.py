"""A small table of the kind that users have."""

import numpy as np
import pandas as pd


def homes(n=60, seed=0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(
        {
            "Ref": [f"H{k:03}" for k in range(n)],
            "Floor area": rng.uniform(40, 2000, n).round(1),
            "Town": rng.choice(["Zürich", "Bath", "Saint Ives"], n),
            "Sold": pd.Timestamp("2023-01-01") + pd.to_timedelta(rng.integers(0, 700, n), "D"),
            "Chill": rng.normal(0, 5, n).round(2),
            "Garden": rng.random(n) < 0.5,
        }
    )
    return table.assign(Price=(300 * table["Floor area"] + rng.normal(90_000, 30_000, n)).astype(int))
