"""All that is known of earlier releases: how their states become today's, and where their classes were.

docs/file-format.md says how to add to it. `import rkhsmetamod` runs this module, so a conversion imports the
classes that it needs within its body.
"""

import sys
from collections.abc import Callable, Sequence
from functools import partial
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from rkhsmetamod._state import CONVERSIONS, Saved, State, blank, class_of

from .renamed_fields import RENAMED_FIELDS

Conversion = Callable[[State], State]


def converts(*tags: str, version: int) -> Callable[[Conversion], Conversion]:
    """Marks a function that takes these kinds' states from `version` to the next. What they hold is converted first."""

    def register(function: Conversion) -> Conversion:
        CONVERSIONS.update({(tag, version): function for tag in tags})
        return function

    return register


class Retired(Saved):
    """An object whose class is gone. Its attributes are its state, for its owner's conversion to read."""

    _stored = ""


def retire(*tags: str, version: int = 1) -> None:
    """Register kinds of object that no longer exist, so that old files which hold them can still be read.

    `version` is the last that these kinds had.
    """
    for tag in tags:
        type(tag, (Retired,), {}, tag=tag, version=version)


def _renamed(new_names: dict[str, str], state: State) -> State:
    return {new_names.get(name, name): value for name, value in state.items()}


CONVERSIONS.update({kind: partial(_renamed, new_names) for kind, new_names in RENAMED_FIELDS.items()})

# Conversions and retired kinds. Version 1 of each kind is what release 1.0.0 wrote to a file.

retire("cache")  # the classes that 1.0.0 pickled only within caches
retire("kriging-mean")


@converts("campaign", version=1)
def _campaign(state: State) -> State:
    """Convert an old campaign's state, adding the domain, positions and noise that a campaign now stores.

    The old state kept no table of candidates, so a row's number stands in for its position.
    """
    import numpy as np

    from rkhsmetamod.campaign.domain import Domain

    linear_model = getattr(state["_belief"], "model", None)
    state["_domain"] = Domain(None, np.arange(float(state.pop("_n_candidates")))[:, None])
    state["_positions"], state["_table"] = state["_rows"][:, None].astype(float), None
    return state | {"_noise": linear_model.noise if linear_model else None}


@converts("expansion", version=1)
def _expansion(state: State) -> State:
    state["parts"] = state.pop("terms")
    return state


@converts("rkhs", "rkhs-cv", "hierarchical", version=1)
def _sum_of_terms(state: State) -> State:
    """Convert a version 1 state, which kept the ANOVA expansion in a field of its own, to one with a `_function`.

    A hierarchical model already had a function on its grid of kernels, and the expansion is attached to that.
    """
    from rkhsmetamod.core.anova.projection import Decomposed
    from rkhsmetamod.inputs.axes import Axes

    expansion, grid = state.pop("_expansion", None), state.get("_function")
    if expansion:
        state["_function"] = Decomposed(grid, Axes.of(state["inputs_"]), expansion) if grid else expansion
    return _without(["_rest"], state)


@converts("kriging", "blended-kriging", version=1)
def _kriging(state: State) -> State:
    """Convert a version 1 kriging model, which kept its processes and units in separate fields, to a `_function`.

    A model with no process was fitted to a constant output, and becomes that constant.
    """
    import numpy as np

    from rkhsmetamod.core.anova.expansion import Expansion
    from rkhsmetamod.core.embedded import Embedded, Units
    from rkhsmetamod.core.function import Terms
    from rkhsmetamod.inputs.canonical_order import CanonicalOrder
    from rkhsmetamod.models.kriging.anova.decomposition import AnovaMixture
    from rkhsmetamod.models.kriging.anova.posterior import AnovaKriging

    if state.get("_blend"):
        names = [law.name for law in state["inputs_"]]
        groups = [tuple(map(names.index, term)) for term in state["terms_"] if term]
        variances = state["term_variances_"].to_numpy(copy=True)[: len(groups)]
        parts = [
            AnovaKriging(part.process, part.coefficients, part.weights, state["_y"]) for _, part in state["_blend"]
        ]
        state["_function"] = Embedded(
            AnovaMixture(np.array([weight for weight, _ in state["_blend"]]), parts),
            CanonicalOrder(state["_varying"], len(names)),
            Units(state["_shift"], state["_scale"]),
            Terms(state["intercept_"], groups, variances, state["_rest"]),
        )
    elif "_blend" in state:
        state["_function"] = Expansion(state["_shift"], [], [])
    return _without(["_blend", "_y", "_varying", "_shift", "_scale", "_rest", "_members", "_cv_predictions"], state)


@converts("analysis", version=1)
def _analysis(state: State) -> State:
    model = state.pop("_metamodel")
    return state | {"_laws": model.inputs_, "_function": model._function}


# Release 1.0.0 pickled an object as its class's path and its attributes, which count here as version 0.
# These tables describe that release, so they never change.

PATHS = {
    "cran.kv.LazySpectra": "cran-spectra",
    "cran.kv.LazySpectrum": "cran-spectrum",
    "cran.lists.Record": "cran-list",
    "models.hierarchical.estimators.HierarchicalKernelClassifier": "hierarchical-classifier",
    "models.hierarchical.estimators.HierarchicalKernelRegressor": "hierarchical",
    "models.kriging.blend.BlendedKriging": "blended-kriging",
    "models.kriging.regressor.KrigingRegressor": "kriging",
    "models.rkhs.cv.RKHSRegressorCV": "rkhs-cv",
    "models.rkhs.regressor.RKHSRegressor": "rkhs",
    "models.sail.bases.ColumnBasis": "sail-basis",
    "models.sail.estimators.SailClassifier": "sail-classifier",
    "models.sail.estimators.SailRegressor": "sail-regressor",
    "models.sail.features.Columns": "sail-columns",
    "models.sail.features.Features": "sail-features",
    "sensitivity.result.Analysis": "analysis",
    "sequential.campaign.KnowledgeGradient": "campaign",
    "sequential.features.Design": "campaign-design",
    "sequential.features.RawFeatures": "raw-features",
    "sequential.gains.Normal": "normal-belief",
    "sequential.gaussian.Coefficients": "cache",
    "sequential.gaussian.Evidence": "evidence",
    "sequential.lasso.GroupLasso": "group-lasso",
    "sequential.linear.LinearBelief": "linear-belief",
    "sequential.linear.Settings": "campaign-settings",
    "sequential.posterior.PosteriorBelief": "posterior-belief",
    "sequential.published.PublishedBelief": "published-belief",
    "solver.rkhs.kernel_grams.KernelGrams": "kernel-grams",
    "solver.sail.path.SailPath": "sail-path",
    "space.hierarchical.kernels.GridFunction": "grid-function",
    "space.hierarchical.levels.Split": "kernel-split",
    "space.inputs.laws.Axis": "axis",
    "space.inputs.laws.InputLaw": "input-law",
    "space.inputs.measure.Measure": "measure",
    "space.kernels.centred.CentredKernel": "centred-kernel",
    "space.kernels.centred.Points": "cache",
    "space.kernels.mercer.MercerBasis": "mercer-basis",
    "space.kernels.sample.Column": "sample-column",
    "space.kernels.sample.Sample": "sample",
    "space.kriging.polynomials.Polynomials": "polynomials",
    "space.kriging.polynomials.Trend": "trend",
    "space.kriging.process.Hyperparameters": "kriging-hyperparameters",
    "space.kriging.process.Kriged": "kriging-mean",
    "space.kriging.process.Process": "kriging-process",
    "space.terms.Expansion": "expansion",
    "space.terms.Rest": "unlisted-terms",
    "space.terms.Term": "term",
}
# A function or a class itself, as in partial(analyze), is pickled by its path in any release. These public ones have
# moved since, and each is given with its present public name.
MOVED = {
    "models.blend.regressor.BlendedKriging": "BlendRegressor",
    "sensitivity.analyze.analyze": "analyze",
    "sensitivity.curves.result.CurveAnalysis": "CurveAnalysis",
    "sequential.design.design": "design",
}
_BELIEF_CACHES = "probabilities noise _coefficients _support _X _targets _scale _prior _mixture"
_CACHES = {
    "campaign-settings": "sizes energies uncertain",
    "centred-kernel": "_mass",
    "linear-belief": _BELIEF_CACHES,
    "mercer-basis": "trace _knots",
    "published-belief": _BELIEF_CACHES,
    "sample": "_ladders",
}
_CALLED = {  # these were pickled as calls of the class, with such arguments
    "cran-spectra": "grams",
    "kernel-grams": "sample groups correction",
    "sample-column": "basis positions",
}


def _without(names: Sequence[str], state: State) -> State:
    return {name: value for name, value in state.items() if name not in names}


CONVERSIONS.update({(tag, 0): partial(_without, names.split()) for tag, names in _CACHES.items()})


def _called(tag: str, *arguments: Any) -> Any:
    obj = blank(tag, 1)
    obj.__setstate__(dict(zip(_CALLED[tag].split(), arguments, strict=True)))
    return obj


def _modules_of(path: str) -> list[str]:
    parts = f"rkhsmetamod.{path}".split(".")
    return [".".join(parts[:end]) for end in range(2, len(parts))]


_OLD_MODULES = {module for path in PATHS | MOVED for module in _modules_of(path)}
_OLD_PACKAGES = {module for path in PATHS | MOVED for module in _modules_of(path)[:-1]}


def _old_attribute(module: str, name: str) -> Any:
    """Return what stands today for a name that an earlier release had in `module`, so that an old pickle can find it.

    This serves as the module's `__getattr__`, so it is asked only for names that the module no longer has.
    """
    path = f"{module}.{name}".removeprefix("rkhsmetamod.")
    if path in MOVED:
        return getattr(sys.modules["rkhsmetamod"], MOVED[path])
    tag = PATHS.get(path)
    if tag is None:
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    return partial(_called, tag) if tag in _CALLED else class_of(tag)


def _with_old_names(module: ModuleType) -> ModuleType:
    vars(module).setdefault("__getattr__", partial(_old_attribute, module.__name__))
    return module


class _OldPaths:
    """Lets `pickle` import each module of 1.0.0, and find its classes there. One that is gone imports as empty."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        """Tell the import system how to load a module that 1.0.0 had, or return None for any other module.

        A module that still exists is loaded as usual, and one that is gone is empty. Both get their old names.
        """
        if name not in _OLD_MODULES:
            return None
        others = (finder for finder in sys.meta_path if not isinstance(finder, _OldPaths))
        specs = (finder.find_spec(name, path, target) for finder in others if hasattr(finder, "find_spec"))
        spec = next(filter(None, specs), None)
        if spec is None or spec.loader is None:  # a folder that holds only stale bytecode has no loader
            return ModuleSpec(name, self)  # type: ignore[arg-type]
        # The loader itself stays, since tracebacks and coverage read the source through it.
        vars(spec.loader)["create_module"] = self.create_module
        return spec

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        """Return a new module object in which `pickle` can look up the classes that 1.0.0 kept in that module."""
        module = ModuleType(spec.name)
        if spec.name in _OLD_PACKAGES:  # its old modules are looked for only if it still passes for a package
            module.__path__ = spec.submodule_search_locations or []
        return _with_old_names(module)

    def exec_module(self, module: ModuleType) -> None:
        pass


def answer_to_old_paths() -> None:
    """Plain `pickle.load` looks a class up by importing its module, so the import system is the only place to help."""
    sys.meta_path.insert(0, _OldPaths())
    for name in _OLD_MODULES & sys.modules.keys():
        _with_old_names(sys.modules[name])
