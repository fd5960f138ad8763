"""Output that goes to a file or a pipe is UTF-8, though Python would write a Windows code page there."""

import codecs
import io
import os
import subprocess
import sys

import pytest

from rkhsmetamod.cli import terminal
from rkhsmetamod.cli.main import main

NAMES = ["Δp", "température", "温度"]  # cp1252 can write only the second
HEADER = ",".join(NAMES).encode()
DESIGN = ["design", "--inputs", "inputs.toml", "--count", "4"]


@pytest.fixture(autouse=True)
def inputs_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "inputs.toml").write_text("".join(f'"{name}" = [0, 1]\n' for name in NAMES), encoding="utf-8")


def run_redirected(arguments, monkeypatch, output, status=0):
    """Run the command with cp1252 streams, and standard output in the binary file `output`. Return standard error."""
    errors = io.BytesIO()
    streams = {"stdout": io.TextIOWrapper(output, "cp1252"), "stderr": io.TextIOWrapper(errors, "cp1252")}
    with monkeypatch.context() as patch:
        for name, stream in streams.items():
            patch.setattr(sys, name, stream)
        with pytest.raises(SystemExit) as stop:
            main(arguments)
    for stream in streams.values():
        stream.detach()  # this flushes the stream, and leaves the file open
    assert stop.value.code == status, errors.getvalue()
    return errors.getvalue()


def test_a_process_writes_utf8_to_a_pipe_and_to_a_file(tmp_path):
    command = [sys.executable, "-m", "rkhsmetamod", *DESIGN]
    environment = os.environ if sys.platform == "win32" else {**os.environ, "PYTHONIOENCODING": "cp1252"}
    piped = subprocess.check_output(command, env=environment)
    assert piped.splitlines()[0] == HEADER
    with open("runs.csv", "wb") as file:
        subprocess.run(command, env=environment, stdout=file, check=True)
    mark = codecs.BOM_UTF8 if sys.platform == "win32" else b""
    assert (tmp_path / "runs.csv").read_bytes() == mark + piped


def test_an_analysis_keeps_its_names(tmp_path, monkeypatch):
    rows = [f"{i},{7 * i % 20},{i + (7 * i % 20) ** 2 / 20}" for i in (3 * j % 20 for j in range(20))]
    (tmp_path / "runs.csv").write_text("\n".join([",".join(NAMES), *rows]), encoding="utf-8")
    output = io.BytesIO()
    run_redirected(["analyze", "runs.csv", "--output", NAMES[2], "--method", "kriging"], monkeypatch, output)
    assert [name for name in NAMES if name in output.getvalue().decode()] == NAMES


def test_an_error_keeps_its_names(monkeypatch):
    errors = run_redirected(["analyze", "温度.csv", "--output", "y"], monkeypatch, io.BytesIO(), status=1)
    assert "温度.csv" in errors.decode()


@pytest.mark.parametrize(("earlier", "start"), [(b"", codecs.BOM_UTF8), (b"# more\n", b"# more\n")])
def test_on_windows_only_a_new_file_gets_the_mark_for_excel(earlier, start, tmp_path, monkeypatch):
    monkeypatch.setattr(terminal, "_IS_WINDOWS", True)
    (tmp_path / "runs.csv").write_bytes(earlier)
    with open("runs.csv", "ab") as file:
        run_redirected(DESIGN, monkeypatch, file)
    assert (tmp_path / "runs.csv").read_bytes().startswith(start + HEADER)


def test_a_terminal_keeps_its_encoding_and_shows_escapes(monkeypatch):
    class Terminal(io.BytesIO):
        def isatty(self):
            return True

    screen = Terminal()
    run_redirected(DESIGN, monkeypatch, screen)
    assert screen.getvalue().splitlines()[0] == b"\\u0394p,temp\xe9rature,\\u6e29\\u5ea6"
