"""Runs the paper's examples, which the manual links to."""

import runpy
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[1] / "docs" / "examples"
TRUE_MAIN_EFFECTS = [0.433, 0.243, 0.192]


@pytest.fixture
def run(monkeypatch):
    def run(name, *arguments):
        monkeypatch.syspath_prepend(EXAMPLES)
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        return runpy.run_path(str(EXAMPLES / f"{name}.py"))

    return run


@pytest.mark.statistical
def test_example_5_1_is_near_the_published_errors(run):
    result = run("example_5_1", "4")  # the mean of four repetitions is noisy, so the nine cells are pooled
    assert (result["errors"] / result["published"]).mean(axis=None) == pytest.approx(1, abs=0.2)


def test_example_5_2_finds_the_main_effects(run):
    supports = [model["Meta-Model"]["Nsupp"] for model in run("example_5_2")["res"]["MetaModel"]]
    assert supports[-1] == ["v1.", "v2.", "v3."]
    assert all({"v1."} <= set(support) <= set(supports[-1]) for support in supports)


@pytest.mark.parametrize("name", ["example_5_3", "example_5_4"])
@pytest.mark.statistical
def test_large_examples_find_the_indices(run, name):
    result = run(name)
    indices = result["SI_emp"](result["res"], result["Err"])
    assert indices.to_numpy()[:3] == pytest.approx(TRUE_MAIN_EFFECTS, abs=0.04)
    assert result["Err"].min(axis=None) < 0.06
