"""An output takes its place without harming what is there."""

import os
import stat
import sys
from pathlib import Path

import pytest

from qrcoverage._files._writing import refuse_bad_output, whole_file

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs the pipes, links and modes of POSIX")


@pytest.fixture
def old(tmp_path):
    (path := tmp_path / "out.csv").write_text("old")
    return path


def write(path):
    refuse_bad_output(path, "--out")
    with whole_file(path) as file:
        file.write(b"new")


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_a_link_is_written_through(old, link):
    link(old, other := old.with_name("link.csv"))
    write(other)
    assert (old.read_text(), other.samefile(old), other.is_symlink()) == ("new", True, link is os.symlink)


def test_a_pipe_is_written_through(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write(pipe)
        assert (reader.read(), pipe.is_fifo()) == (b"new", True)


def test_standard_output_keeps_what_it_already_holds(capfd):
    os.write(1, b"old ")
    write(Path("/dev/stdout"))
    os.write(1, b" last")
    assert capfd.readouterr().out == "old new last"


def test_an_open_file_is_written_through_its_descriptor(old):
    with old.open("r+b") as file:
        write(Path(f"/dev/fd/{file.fileno()}"))
        file.seek(0)
        assert file.read() == b"new"


def test_a_read_only_file_is_refused(old):
    old.chmod(0o444)
    with pytest.raises(ValueError, match="--out must not be a read-only file"):
        write(old)


@pytest.mark.parametrize("mode", [0o600, 0o640, 0o200])
def test_a_partial_file_is_never_more_readable_than_its_target(old, monkeypatch, mode):
    old.chmod(mode)
    seen, chmod = [], Path.chmod
    monkeypatch.setattr(
        Path, "chmod", lambda path, new: (seen.append(stat.S_IMODE(path.stat().st_mode)), chmod(path, new))
    )
    write(old)
    assert (seen, stat.S_IMODE(old.stat().st_mode)) == ([mode & 0o600], mode)


def test_a_failed_write_leaves_the_old_output_and_nothing_else(old, monkeypatch):
    def fill_the_disk(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "replace", fill_the_disk)
    with pytest.raises(OSError, match=r"out\.csv cannot be written: No space left on device"):
        write(old)
    assert (old.read_text(), os.listdir(old.parent)) == ("old", ["out.csv"])
