"""Saving over a file that is open or read-only, which Windows refuses. Other systems are made to refuse as it does."""

import errno
import os
import stat
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from rkhsmetamod import RKHSRegressor, load, save
from rkhsmetamod.cli.main import main
from rkhsmetamod.io import atomic


def windows_error(code):
    error = PermissionError(errno.EACCES, "Access is denied")
    error.winerror = code
    return error


@pytest.fixture
def held_open(monkeypatch):
    """Give a context manager that keeps a file open, under Windows's rules for renaming and deleting."""
    open_files = {}
    real_replace, real_unlink = os.replace, os.unlink

    def is_open(path):
        if sys.platform == "win32":  # let the system itself refuse
            return False
        return Path(path) in open_files and not open_files[Path(path)].closed

    def is_read_only(path):
        return os.path.exists(path) and not os.stat(path).st_mode & stat.S_IWRITE

    def replace(source, target):
        if is_open(source):
            raise windows_error(32)
        if is_open(target) or is_read_only(target):
            raise windows_error(5)
        real_replace(source, target)

    def unlink(path):
        if is_read_only(path):
            raise windows_error(5)
        real_unlink(path)

    @contextmanager
    def held_open(path):
        with path.open("rb") as file:
            open_files[path.resolve()] = file
            yield file

    if sys.platform != "win32":
        monkeypatch.setattr(os, "rename", replace)
    monkeypatch.setattr(os, "replace", replace)  # on Windows too, since Wine may replace a read-only file
    monkeypatch.setattr(os, "unlink", unlink)
    monkeypatch.setattr(atomic, "sleep", lambda seconds: None)
    return held_open


@pytest.fixture
def old(tmp_path):
    path = tmp_path / "old"
    path.write_text("old")
    return path


def contents(folder):
    return [file.read_text() for file in folder.iterdir()]


def test_a_file_that_is_soon_closed_is_replaced(old, held_open, monkeypatch):
    with held_open(old) as file:
        monkeypatch.setattr(atomic, "sleep", lambda seconds: file.close())
        save(RKHSRegressor(mu=2), old)
        assert file.closed
    assert load(old).mu == 2


def test_a_draft_that_a_scanner_reads_is_renamed_afterwards(old, held_open, monkeypatch):
    with atomic.replacing(old) as file:
        file.write(b"new")
        scanner = held_open(Path(file.name))
        scanned = scanner.__enter__()
        monkeypatch.setattr(atomic, "sleep", lambda seconds: scanned.close())
    assert scanned.closed
    assert contents(old.parent) == ["new"]


def test_a_file_that_stays_open_is_named_and_kept(old, held_open):
    with held_open(old), pytest.raises(PermissionError, match=r"open in a program.*Close it") as refusal:
        save(RKHSRegressor(), old)
    assert refusal.value.filename == str(old)
    assert contents(old.parent) == ["old"]


@pytest.mark.usefixtures("held_open")
def test_a_read_only_file_is_named_and_no_draft_is_left(old):
    old.chmod(stat.S_IREAD)
    with pytest.raises(PermissionError, match="read-only"):
        save(RKHSRegressor(), old)
    assert contents(old.parent) == ["old"]


@pytest.mark.usefixtures("held_open")
def test_a_model_can_be_saved_over_the_file_that_it_came_from(tmp_path):
    save(RKHSRegressor(mu=2), tmp_path / "model")
    save(load(tmp_path / "model").set_params(mu=3), tmp_path / "model")
    assert load(tmp_path / "model").mu == 3


def test_another_refusal_is_not_waited_for(old, monkeypatch):
    def refuse(source, target):
        raise PermissionError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(os, "replace", refuse)
    monkeypatch.setattr(atomic, "sleep", pytest.fail)
    with pytest.raises(PermissionError, match="Operation not permitted"):
        save(RKHSRegressor(), old)


@pytest.mark.parametrize(
    "command",
    [
        "analyze absent.csv --output y --save",
        "analyze absent.csv --output y --report",
        "predict absent.rkhs absent.csv --to",
    ],
)
def test_a_command_refuses_an_open_target_before_it_reads_anything(command, old, held_open, capsys):
    with held_open(old), pytest.raises(SystemExit, match="1"):
        main([*command.split(), str(old)])
    assert capsys.readouterr().err.startswith(f"Error: {old}: The file is open in a program")


def test_the_check_for_an_open_file_changes_nothing(old):
    modified = old.stat().st_mtime_ns
    atomic.require_not_in_use(old)
    atomic.require_not_in_use(old.with_name("absent"))
    assert contents(old.parent) == ["old"]
    assert old.stat().st_mtime_ns == modified
