"""Running a command as a user types it."""

import shlex

import pytest

from qrcoverage.cli import main


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("QRCOVERAGE_CACHE", str(tmp_path / "cache"))
    return lambda line: (main(shlex.split(line)), *capsys.readouterr())
