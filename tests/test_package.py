"""The package as a whole: what it exports, what it loads, its examples, and that it installs."""

import doctest
import importlib
import inspect
import json
import pkgutil
import re
import runpy
import subprocess
import sys
import venv
from fnmatch import fnmatchcase
from glob import escape
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import qrcoverage as qc

ROOT = Path(__file__).parents[1]


def test_predict_loads_no_heavy_library():
    heavy = ["sympy", "mpmath", "sklearn", "pandas", "matplotlib", "numba", "scipy.stats"]
    script = f"import sys, qrcoverage as qc; qc.predict(0.3, 0.9); print([m for m in {heavy} if m in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


def test_the_top_level_offers_the_names_of_the_folders():
    assert all(hasattr(qc, name) for name in qc.__all__)
    assert set(qc.__all__) == {name for name in dir(qc) if not name.startswith("__")}
    for folder in (qc.model, qc.asymptotics, qc.solvers, qc.inference, qc.estimators):
        assert set(folder.__all__) <= set(qc.__all__)


def test_each_public_signature_reads_as_it_is_written():
    """An annotation that is evaluated prints in full, and `ArrayLike` alone then takes 300 characters."""
    things = [getattr(folder, name) for folder in (qc, qc.plots, qc.validation) for name in folder.__all__]
    classes = [thing for thing in things if inspect.isclass(thing) and not issubclass(thing, Exception)]
    methods = [getattr(owner, name) for owner in classes for name in dir(owner) if not name.startswith("_")]
    ours = [f for f in things + methods if inspect.isroutine(f) and str(f.__module__).startswith("qrcoverage")]
    for thing in ours + classes:
        assert not re.search(r"(numpy|qrcoverage|collections|matplotlib)\.", str(inspect.signature(thing))), thing
    assert len(ours) > 100
    assert len(str(inspect.signature(qc.predict))) < 300


def test_docstring_examples():
    """The example of a public name must run as a reader would paste it, without the names of its module."""
    public = {*qc.__all__, *qc.plots.__all__, *qc.validation.__all__}
    runner = doctest.DocTestRunner()
    for module in pkgutil.walk_packages(qc.__path__, "qrcoverage."):
        for example in doctest.DocTestFinder().find(importlib.import_module(module.name)):
            if example.name.removeprefix(f"{module.name}.").partition(".")[0] in public:
                example.globs = {}
            runner.run(example)
    plt.close("all")
    assert runner.tries > 50
    assert runner.failures == 0


def test_the_reference_gives_each_attribute_its_own_type():
    """Where an attribute has no annotation and its entry names no type, the reference repeats the type above it."""
    for owner in (getattr(folder, name) for folder in (qc, qc.validation) for name in folder.__all__):
        section = re.search(r"^Attributes:\n(.*?)(\n\n|\Z)", inspect.getdoc(owner) or "", re.DOTALL | re.MULTILINE)
        if section:
            annotated = {name for base in owner.__mro__ for name in inspect.get_annotations(base)}
            assert set(re.findall(r"^    (\w+):", section[1], re.MULTILINE)) <= annotated, owner


@pytest.mark.parametrize("page", ["README.md", *(f"docs/{path.name}" for path in sorted(ROOT.glob("docs/*.md")))])
def test_examples_in_the_manual(page, tmp_path, monkeypatch, capsys):
    """Run a page's Python blocks in order. A comment after `print(...)` is what it prints, with "..." for any text."""
    monkeypatch.chdir(tmp_path)
    code = "\n".join(re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL))
    exec(compile(code, page, "exec"), {"qc": qc})
    plt.close("all")
    printed = iter(capsys.readouterr().out.splitlines())
    for promised in re.findall(r"^print\(.*\)  # (.*)$", code, re.MULTILINE):
        assert any(fnmatchcase(line, escape(promised).replace("...", "*")) for line in printed), promised


def test_the_reference_and_the_gallery_leave_nothing_out():
    def text(pattern):
        return "".join(path.read_text(encoding="utf-8") for path in ROOT.glob(f"docs/{pattern}.md"))

    public = {*qc.__all__, *qc.plots.__all__, *qc.validation.__all__} - {"plots"}
    assert set(re.findall(r"^::: .*\.(\w+)$", text("reference/*"), re.MULTILINE)) == public
    assert public <= set(re.findall(r"`(\w+)`", text("api")))
    assert set(qc.plots.__all__) <= set(re.findall(r"\w+", text("gallery")))


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_installed_command_runs_outside_the_checkout(source, tmp_path):
    if source == "wheel":
        subprocess.run([sys.executable, "-m", "build", "--outdir", tmp_path, ROOT], check=True, capture_output=True)
        (target,) = tmp_path.glob("*.whl")
    else:
        target = f"git+{ROOT.as_uri()}"
    venv.create(tmp_path / "env", with_pip=True)
    scripts = tmp_path / "env" / ("Scripts" if sys.platform == "win32" else "bin")
    subprocess.run([scripts / "pip", "install", "-q", target], check=True, capture_output=True)
    command = [scripts / "qrcoverage", "predict", "--gamma", "0.3", "--tau", "0.9"]
    assert "0.757424" in subprocess.check_output(command, cwd=tmp_path, text=True)
    assert list((tmp_path / "env").rglob("qrcoverage/py.typed"))


def test_the_sliders_show_what_the_package_computes():
    numbers = json.loads(runpy.run_path(str(ROOT / "docs/explorer_numbers.py"))["script"]().partition("=")[2][:-2])
    g, t, r, n = (
        numbers["axes"][name].index(v) for name, v in {"gamma": 0.3, "tau": 0.9, "ridge": 0.1, "n": 400}.items()
    )
    sample = qc.predict_sample(400, 120, 0.9, penalty=qc.L2(0.1))
    shown = [numbers[name][g][t][r][n] for name in ("mean", "sd", "low", "high")]
    assert shown == pytest.approx([sample.coverage, sample.coverage_sd, *sample.coverage_range(0.9)], abs=1e-10)
    (start, end), density = numbers["dualRange"][g][t][r], numbers["dualDensity"][g][t][r]
    between = np.trapezoid(density, np.linspace(start, end, len(density)))
    assert between + numbers["atomLower"][g][t][r] + numbers["atomUpper"][g][t][r] == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("path", sorted(ROOT.glob("docs/notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_each_notebook_is_stored_as_it_was_run(path):
    cells = [cell for cell in json.loads(path.read_text(encoding="utf-8"))["cells"] if cell["cell_type"] == "code"]
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    assert any("image/png" in output.get("data", {}) for cell in cells for output in cell["outputs"])
