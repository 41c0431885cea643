"""Settings and fixtures that every test shares."""

import os
from pathlib import Path

# The tests run in parallel processes on small matrices, where BLAS threads only get in each other's way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_folder():
    """The folder with the paper's two real data sets: $QRCOVERAGE_DATA, or else one beside the checkout."""
    folder = Path(os.environ.get("QRCOVERAGE_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not (folder / "communities.data").exists():
        pytest.skip("the real data sets are absent; set QRCOVERAGE_DATA to their folder")
    return folder
