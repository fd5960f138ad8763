"""Runs the manual's examples, in order within each page, and follows its links. tests/compat runs those in R."""

import doctest
import re
import shlex
from itertools import pairwise
from pathlib import Path

import matplotlib
import pytest

import rkhsmetamod
from rkhsmetamod.cli.main import main
from rkhsmetamod.io.tables.inputs_file import read_declared

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples_of(page):
    """Blocks of Python, our own commands, what Python prints, and files of input laws."""
    blocks = re.findall(r"^```(\S+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)
    return [(kind, text) for kind, text in blocks if kind in ("python", "toml", "text") or text.startswith("rkhsm")]


def words_of(text):
    return [float(word) if re.fullmatch(r"-?\d+\.?\d*", word) else word for word in text.split()]


@pytest.mark.parametrize("page", [page for page in PAGES if examples_of(page)], ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    names, examples = {}, examples_of(page)
    for (before, _), (kind, text) in pairwise([("", ""), *examples]):
        if kind == "python":
            capsys.readouterr()
            exec(compile(text, page.name, "exec"), names)
        elif (before, kind) == ("python", "text"):
            assert words_of(capsys.readouterr().out) == pytest.approx(words_of(text), abs=0.015)
        elif kind == "sh":
            for line in text.splitlines():
                with pytest.raises(SystemExit, match=r"^0$"):
                    main(shlex.split(line)[1:])
        else:
            Path("laws").write_text(text)
            assert len(read_declared("laws", []).laws) == len(text.splitlines())


@pytest.mark.parametrize("name", rkhsmetamod.__all__)
def test_the_docstrings_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(getattr(rkhsmetamod, name).__doc__, {}, name, None, 0)
    assert any(line.want for line in example.examples)
    assert doctest.DocTestRunner().run(example).failed == 0
    assert "References" in example.docstring or name in ("load", "read_r", "save")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#\s]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    assert set(re.findall(r"\(docs/([\w-]+\.md)\)", PAGES[0].read_text())) == {page.name for page in PAGES[1:]}


def test_the_reference_has_every_public_name():
    entries = re.findall(r"^\.\. auto\w+:: (\w+)", (ROOT / "docs" / "api.md").read_text(), re.MULTILINE)
    assert sorted(entries) == rkhsmetamod.__all__
