"""Reading a table from its content."""

from pathlib import Path

import pytest

from qrcoverage._files._read import read_table


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def read(content, wanted=("Price", "y"), **keywords):
        Path("t").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(Path("t"), wanted, **keywords)

    return read
