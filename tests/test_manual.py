"""Runs the manual's examples, in order within each page, and follows its links. tests/compat runs those in R."""

import ast
import doctest
import re
from pathlib import Path

import pytest
from support.manual import examples_of, outputs_of

import rkhsmetamod

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NUMBER = re.compile(r"(-?\d+\.?\d*)")


def words_of(printed):
    """Leaves out the blend's weights: several sets predict equally well, and rounding errors choose among them."""
    parts = NUMBER.split(re.sub(r"Metamodel:.*?\n\n", "", printed, flags=re.DOTALL))
    return [float(part) if k % 2 else " ".join(part.split()) for k, part in enumerate(parts)]


@pytest.mark.parametrize("page", [page for page in PAGES if examples_of(page)], ids=lambda page: page.name)
def test_examples_print_what_the_page_shows(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for block, printed in outputs_of(page):
        assert words_of(printed) == pytest.approx(words_of(block[2]), abs=0.015)


def test_the_warnings_that_are_explained_exist():
    quoted = re.findall(r'"([^"]+)"', (ROOT / "docs" / "questions.md").read_text().partition("| it says |")[2])
    trees = (ast.parse(path.read_text()) for path in (ROOT / "rkhsmetamod").rglob("*.py"))
    texts = [str(node.value) for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Constant)]
    assert quoted
    assert [words for words in quoted if not any(words in text for text in texts)] == []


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
