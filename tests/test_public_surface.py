"""What programs may rely on. A line of public_surface.txt may gain an optional argument at its end, but never go."""

import inspect
import re
from collections import defaultdict
from pathlib import Path

import pytest
from support.surface import COMMANDS, OBJECTS, RESULTS, fitted_attributes, lines, members

import rkhsmetamod

OURS = {name: obj for name, obj in OBJECTS.items() if ".cran." not in obj.__module__ and name not in RESULTS}


def defaults_of(obj):
    return {p.name: p.default for p in inspect.signature(obj).parameters.values() if p.default is not p.empty}


def test_the_surface_is_the_one_that_was_released():
    assert list(lines()) == Path(__file__).with_name("public_surface.txt").read_text().splitlines()


def test_nothing_else_is_offered():
    assert dir(rkhsmetamod) == sorted([*OBJECTS, "__version__"])


def test_one_name_has_one_default():
    defaults = defaultdict(set)
    for obj in OURS.values():
        for name, default in defaults_of(obj).items():
            defaults[name].add(default)
    differing = {name: values for name, values in defaults.items() if len(values) > 1}
    assert differing == {}


@pytest.mark.parametrize(("command", "function"), [("analyze", "analyze"), ("suggest", "KnowledgeGradient")])
def test_flags_have_the_defaults_of_python(command, function):
    flags, arguments = {p.name: p.default for p in COMMANDS[command].params}, defaults_of(OBJECTS[function])
    shared = flags.keys() & arguments.keys()
    assert len(shared) >= 3
    assert {name: flags[name] for name in shared} == {name: arguments[name] for name in shared}


@pytest.mark.parametrize("name", OBJECTS)
def test_every_argument_and_attribute_is_described(name):
    obj, wanted = OBJECTS[name], set(fitted_attributes().get(name, ())) - {"n_features_in_", "feature_names_in_"}
    text = obj.__doc__
    for other in re.findall(r"`(\w+Regressor)`", text.partition("\n")[0]):  # one that it is described as a form of
        text += OBJECTS[other].__doc__
    if name not in RESULTS:
        wanted |= set(inspect.signature(obj).parameters)
    assert wanted - set(re.findall(r"\w+", text)) == set()
    if inspect.isclass(obj):
        assert [key for key, member in members(obj) if not member.__doc__ and key not in text] == []
