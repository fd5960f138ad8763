"""The public surface, a line for each name, signature and flag. Run as a script, it prints them."""

import inspect
import sys
from copy import copy
from dataclasses import fields
from functools import cache, cached_property, partial
from pathlib import Path

import typer.main

sys.path.insert(0, str(Path(__file__).parents[1]))

import rkhsmetamod
from rkhsmetamod.cli.main import app
from support.saved_files import RECIPES

OBJECTS = {name: getattr(rkhsmetamod, name) for name in rkhsmetamod.__all__}
RESULTS = ("Analysis", "CurveAnalysis")  # only `analyze` makes them
COMMANDS = typer.main.get_command(app).commands


def bare_signature(function):
    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters if p.name != "self"]))


def is_fitted(model, key):
    return key.endswith("_") and (key in vars(model) or isinstance(getattr(type(model), key), cached_property))


@cache
def fitted_attributes():
    """By class name."""
    found = {name: {field.name for field in fields(OBJECTS[name])} for name in RESULTS}
    found["CurveAnalysis"].add("pointwise")
    for name, (make, _) in RECIPES.items():
        # A copy has what a saved model has: the blend hands `analyze` some attributes that are not public.
        model = copy(make().model) if name == "analysis" else make()
        found.setdefault(type(model).__name__, set()).update(filter(partial(is_fitted, model), dir(model)))
    return {name: sorted(key for key in keys if not key.startswith("_")) for name, keys in found.items()}


def members(cls):
    """Its public methods and properties, but for those that scikit-learn gives every estimator."""
    for name in dir(cls):
        member = inspect.getattr_static(cls, name)
        if name.startswith("_") or isinstance(member, cached_property):
            continue
        if getattr(getattr(member, "fget", member), "__module__", "").startswith("rkhs"):
            yield name, member


def lines():
    for name, obj in OBJECTS.items():
        yield name if name in RESULTS else name + bare_signature(obj)
        if inspect.isclass(obj):
            for key, member in members(obj):
                yield f"{name}.{key}{'' if isinstance(member, property) else bare_signature(member)}"
            yield from (f"{name}.{key}" for key in fitted_attributes()[name])
    law = RECIPES["kriging"][0]().inputs_[0]
    yield from (
        f"inputs_[0].{key}" for key in ("name", "kind", "description", "levels", "inferred") if hasattr(law, key)
    )
    for name, command in COMMANDS.items():
        for p in command.params:
            default = "required" if p.required else f"= {p.default}"
            yield " ".join(["rkhsmetamod", name, *p.opts, *p.secondary_opts, default])


if __name__ == "__main__":
    print(*lines(), sep="\n")
