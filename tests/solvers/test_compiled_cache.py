"""The compiled loop follows its source, and survives whatever becomes of its cache."""

import os
import shutil
import subprocess
import sys

import pytest

from qrcoverage.solvers._active_set import _compile

ENTRY = "from _compile import compiled\nfrom helper import f\n@compiled\ndef entry():\n    return f()\nprint(entry())\n"
HELPER = "from _compile import compiled_helper\n@compiled_helper\ndef f():\n    return {}\n"


@pytest.fixture
def run(tmp_path):
    """Run a tiny compiled function whose helper lives in another file, in a new process."""
    shutil.copy(_compile.__file__, tmp_path)
    (tmp_path / "entry.py").write_text(ENTRY)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}

    def run(value):
        (tmp_path / "helper.py").write_text(HELPER.format(value))
        return int(subprocess.check_output([sys.executable, "-B", "entry.py"], cwd=tmp_path, env=environment))

    assert run(1) == 1
    return run


def test_a_change_in_a_helper_alone_is_compiled(run):
    assert run(2) == 2


@pytest.mark.parametrize(
    ("setting", "notices"),
    [
        ("sys.stderr.isatty = lambda: True", [1, 0]),
        pytest.param("sys.modules['ipykernel'] = sys", [1], marks=pytest.mark.slow),
        pytest.param("", [0], marks=pytest.mark.slow),
    ],
    ids=["terminal", "notebook", "pipe"],
)
def test_compiling_is_announced_once_to_a_person(tmp_path, setting, notices):
    shutil.copy(_compile.__file__, tmp_path)
    functions = "".join(f"@compiled\ndef {name}():\n    return 1\n{name}()\n" for name in "fg")
    (tmp_path / "two.py").write_text(f"import sys\nfrom _compile import compiled\n{setting}\n{functions}")
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "QRCOVERAGE_PROGRESS": "1"}
    for count in notices:
        done = subprocess.run(
            [sys.executable, "two.py"], cwd=tmp_path, env=environment, capture_output=True, check=True
        )
        assert done.stderr.count(b"compiling the solver") == count


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["nbi", "nbc"])
def test_an_empty_cache_file_is_replaced(run, tmp_path, ending):
    (path,) = tmp_path.rglob(f"*.{ending}")
    path.write_bytes(b"")
    assert run(1) == 1
    assert path.stat().st_size > 0


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["nbi", "nbc"])
def test_a_cache_file_that_cannot_be_read_or_written_is_done_without(run, tmp_path, ending):
    (path,) = tmp_path.rglob(f"*.{ending}")
    path.unlink()
    path.mkdir()
    assert run(1) == 1


FITS = """
import numpy as np, qrcoverage as qc
rng = np.random.default_rng(0)
for n, d, penalty in [(200, 20, None), (5000, 30, None), (100, 300, qc.ElasticNet(0.1, 0.1))]:
    fit = qc.fit(rng.normal(size=(n, d)), rng.normal(size=n), 0.9, penalty=penalty)
    print(fit.beta.tolist(), fit.eta.tolist(), fit.objective, fit.gap, fit.primal_residual, fit.dual_residual)
"""


@pytest.mark.slow
def test_the_process_that_compiles_gets_the_digits_of_those_that_load_the_cache(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, later = (subprocess.check_output([sys.executable, "-c", FITS], env=environment) for _ in range(2))
    assert first == later
