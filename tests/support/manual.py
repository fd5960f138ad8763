"""Runs a page of the manual, block by block, in the current folder.

python tests/support/manual.py docs/PAGE.md ... writes what the blocks print into each page, and copies the pictures
that they save to docs/figures.
"""

import io
import re
import shlex
import shutil
import sys
import tempfile
from contextlib import chdir, redirect_stdout
from pathlib import Path

import matplotlib

from rkhsmetamod.cli.main import main
from rkhsmetamod.io.tables.inputs_file import read_declared

BLOCK = re.compile(r"^```(\S+)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def examples_of(page):
    """Blocks of Python, our own commands, what they print, and files of input laws."""
    blocks = BLOCK.finditer(page.read_text(encoding="utf-8"))
    return [b for b in blocks if b[1] in ("python", "toml", "text", "none") or b[2].startswith("rkhsmetamod ")]


def outputs_of(page):
    """Each `text` block, with what the block before it printed. A file of laws may name itself in a first comment."""
    matplotlib.use("agg")
    names, printed = {}, io.StringIO()
    for block in examples_of(page):
        kind, text = block.groups()
        if kind == "text":
            yield block, "".join(line.rstrip() + "\n" for line in printed.getvalue().splitlines())
            continue
        with redirect_stdout(printed := io.StringIO()):
            if kind == "python":
                exec(compile(text, page.name, "exec"), names)
            elif kind == "sh":
                for line in text.splitlines():
                    run_command(line)
            else:
                name, laws = re.fullmatch(r"(?:# (\S+)\n)?(.*)", text, re.DOTALL).groups("laws")
                Path(name).write_text(text)
                assert len(read_declared(name, []).laws) == len(laws.splitlines())


def run_command(line):
    try:
        main(shlex.split(line)[1:])
    except SystemExit as stop:
        if stop.code:
            raise RuntimeError(f"{line} failed") from None


def rewrite(page):
    text = page.read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for block, printed in reversed(list(outputs_of(page))):
            text = text[: block.start(2)] + printed + text[block.end(2) :]
        for picture in Path().glob("*.png"):
            shutil.copy(picture, page.parent / "figures")
    page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    for name in sys.argv[1:]:
        rewrite(Path(name).resolve())
