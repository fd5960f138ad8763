"""The map in docs/architecture.md is true: imports point down its table, and never in a circle."""

import ast
import re
import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path
    for pattern in ("*.py", "*.pyi")
    for path in (ROOT / "rkhsmetamod").rglob(pattern)
}
ENTRIES = {"rkhsmetamod.__init__", "rkhsmetamod.__main__"}


def imports_of(module):
    """The package's modules that it imports anywhere: in functions and for type checkers too."""
    found = set()
    for node in ast.walk(ast.parse(FILES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            found |= {base, *(f"{base}.{alias.name}" for alias in node.names)}
        elif isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
    return found & FILES.keys()


GRAPH = {module: imports_of(module) for module in FILES}


def test_imports_point_down_the_map():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    rows = re.search(r"## Layers\n.*?\n\n(\|.*?)\n\n", page, re.DOTALL)[1].splitlines()
    depths = {name: depth for depth, row in enumerate(rows) for name in re.findall(r"`(\w+)", row.split("|")[1])}
    layers = {module: module.split(".")[1] for module in FILES.keys() - ENTRIES}
    assert set(layers.values()) == set(depths)
    upwards = [(a, b) for a in layers for b in GRAPH[a] if depths[layers[b]] < depths[layers[a]]]
    assert upwards == []


def test_no_import_is_circular():
    assert set(TopologicalSorter(GRAPH).static_order()) == set(FILES)


def test_methods_do_not_import_each_other():
    def method(module):
        return {"rkhs", "kriging", "hierarchical", "sail"} & set(module.split(".")[2:3])

    assert [(a, b) for a in FILES for b in GRAPH[a] if len(method(a) | method(b)) > 1] == []


QUESTIONS = ("analysis", "sensitivity", "designs", "campaign", "report", "cli")
ANSWERS = [module for module in FILES if module.split(".")[1] in QUESTIONS]


def test_answers_read_no_private_name_of_a_model():
    """A file may read its own classes' private names, and no other."""
    found = []
    for module in ANSWERS:
        nodes = list(ast.walk(ast.parse(FILES[module].read_text(encoding="utf-8"))))
        defined = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        defined |= {getattr(node.target, "id", "") for node in nodes if isinstance(node, ast.AnnAssign)}
        for node in nodes:
            is_private = isinstance(node, ast.Attribute) and re.match("_[a-zA-Z]", node.attr)
            if is_private and getattr(node.value, "id", "") != "self" and node.attr not in defined:
                found.append((module, node.attr))
    assert found == []


def test_only_those_who_fit_a_model_know_its_class():
    fitters = {f"rkhsmetamod.{name}" for name in ("analysis.methods", "analysis.regularisation_path", "cli.suggest")}
    inside = re.compile(r"rkhsmetamod\.models\.(blend|kriging|rkhs|hierarchical|sail)\b")
    assert [(a, b) for a in ANSWERS for b in GRAPH[a] if a not in fitters and inside.match(b)] == []


def test_no_two_classes_have_one_name():
    trees = (ast.parse(path.read_text(encoding="utf-8")) for path in FILES.values())
    names = Counter(node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_every_module_is_used():
    used = set().union(*GRAPH.values()) | ENTRIES
    assert [module for module in FILES.keys() - used if not module.endswith("__init__")] == []


def test_estimators_load_neither_matplotlib_nor_dask():
    code = "import sys; from rkhsmetamod import *; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert {"sklearn", "matplotlib", "dask"}.intersection(loaded) == {"sklearn"}


@pytest.mark.parametrize("arguments", [["--help"], ["--version"], ["analyze", "--help"], ["suggest", "--help"]])
def test_help_loads_no_numerical_library(arguments):
    code = (
        "import atexit, runpy, sys; atexit.register(lambda: print(*sys.modules)); "
        "runpy.run_module('rkhsmetamod', run_name='__main__')"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code, *arguments], text=True).splitlines()[-1].split()
    assert {"typer", "numpy", "pandas", "scipy", "sklearn"}.intersection(loaded) == {"typer"}
