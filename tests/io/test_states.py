"""What each class stores; and that files, pickles and copies, of this release and of earlier ones, answer alike."""

import copy
import gzip
import io
import json
import os
import pickle
import shutil
import subprocess
import sys
import warnings
import zipfile
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import numpy as np
import pytest
import sklearn
from sklearn.base import clone
from sklearn.exceptions import InconsistentVersionWarning, NotFittedError
from support.saved_files import ALL_RECIPES, FOLDERS, PICKLE_RECIPES, libraries, predictions, runs
from support.users_code import Offset

import rkhsmetamod
from rkhsmetamod import KrigingRegressor, RKHSRegressor, load, save
from rkhsmetamod._state import CONVERSIONS, KINDS, Saved, class_of, stored_names, tag_of
from rkhsmetamod.io.saved.migration import PATHS, Retired, converts, retire

pytestmark = pytest.mark.filterwarnings("ignore:The fit is poor", "ignore:The runs do not cover")

FIRST_PICKLES, NEWEST = FOLDERS[1], FOLDERS[-1]
USERS_OWN = {"budget", "_metadata_request"}  # the attributes that the recipes add, as a user would
SAVEABLE = [name for name in ALL_RECIPES if name not in PICKLE_RECIPES]


def kept(pattern):
    files = [file for folder in FOLDERS for file in sorted(folder.glob(pattern))]
    return pytest.mark.parametrize("file", files, ids=lambda file: f"{file.parent.name}/{file.name}")


@cache
def made(name):
    """Asked once, so that its caches are full."""
    make, ask = ALL_RECIPES[name]
    obj = make()
    if name != "routed":  # asking would fit it
        ask(obj)
    return obj


def held(obj):
    """The saved objects that a pickle of it holds, and the classes of ours that the pickle names by their paths."""
    found, named = [], set()

    class Spy(pickle.Pickler):
        def reducer_override(self, value):
            if isinstance(value, Saved):
                found.append(value)
            elif isinstance(value, type) and value.__module__.startswith("rkhsmetamod"):
                named.add(value.__name__)
            return NotImplemented

    Spy(io.BytesIO()).dump(obj)
    return found, named


def undeclared(obj):
    """The attributes that are neither stored nor derived. What a constructor sets is derived."""
    cls = type(obj)
    left = {name for name in vars(obj) if not isinstance(getattr(cls, name, None), cached_property)}
    left -= stored_names(cls) | USERS_OWN
    if hasattr(cls, "_stored"):
        return left & obj.__getstate__().keys()
    return left - vars(copy.copy(obj)).keys()


def faults(obj):
    ours = [part for part in held(obj)[0] if tag_of(part)]
    retired = {f"{tag_of(part)} is retired" for part in ours if isinstance(part, Retired)}
    return retired | {f"{type(part).__name__}.{name}" for part in ours for name in undeclared(part)}


class Inert(dict):
    def __init__(self, *arguments):
        pass

    def __setstate__(self, state):
        pass

    __hash__ = object.__hash__


class WithoutUs(pickle.Unpickler):
    def find_class(self, module, name):
        return Inert if module.startswith(("rkhsmetamod", "support")) else super().find_class(module, name)


def unpickled(file):
    """Skips only where other versions of the libraries cannot read their own objects, with ours left out."""
    content = gzip.decompress(file.read_bytes())
    try:
        with warnings.catch_warnings(action="error", category=InconsistentVersionWarning):
            WithoutUs(io.BytesIO(content)).load()
    except Exception as error:
        recorded = file.with_name("libraries.txt").read_text().strip()
        if recorded == str(libraries()):
            raise
        pytest.skip(f"the libraries cannot read what {recorded} pickled: {error!r}")
    return pickle.loads(content)


def assert_as_recorded(obj, file):
    name = file.name.partition(".")[0]
    assert faults(obj) == set()
    expected = json.loads(file.with_name(f"{name}.json").read_text())
    np.testing.assert_allclose(ALL_RECIPES[name][1](obj), expected, rtol=1e-7, atol=1e-9)


def entries_of(file):
    with zipfile.ZipFile(file) as archive:
        return json.loads(archive.read("model.json"))["objects"]


@kept("*.rkhs")
def test_a_kept_file_answers_as_it_did_and_can_be_saved_again(file, tmp_path):
    obj = load(file)
    assert_as_recorded(obj, file)
    save(obj, tmp_path / "again")
    assert_as_recorded(load(tmp_path / "again"), file)


@kept("*.pickle.gz")
def test_a_kept_pickle_answers_as_it_did(file):
    assert_as_recorded(unpickled(file), file)


@kept("*.rkhs")
def test_a_kept_file_opens_whole(file):
    """It lacks no public attribute that it had, nor any attribute that a new fit has."""
    loaded, new = load(file), made(file.stem)
    had = {name for name in entries_of(file)[-1]["state"] if not name.startswith("_")}
    assert [name for name in had | new.__getstate__().keys() if not hasattr(loaded, name)] == []


def test_the_newest_folder_holds_every_recipe_and_every_kind():
    missing = [name for name in ALL_RECIPES if not (NEWEST / f"{name}.pickle.gz").exists()]
    assert missing == [], "run tests/support/saved_files.py"
    tags = {tag_of(part) for name in ALL_RECIPES for part in held(made(name))[0]}
    ours = {
        tag for tag, cls in KINDS.items() if not (issubclass(cls, Retired) or getattr(cls, "__abstractmethods__", 0))
    }
    assert ours - tags == set()


@pytest.mark.parametrize("name", SAVEABLE)
def test_a_state_loses_no_name_without_a_new_version(name):
    for file in (file for folder in FOLDERS for file in folder.glob(f"{name}.rkhs")):
        load(file)
        for entry in entries_of(file):
            cls = KINDS.get(entry["kind"])
            if cls and not issubclass(cls, Retired) and entry.get("version", 1) == cls._version:
                assert entry["state"].keys() - stored_names(cls) - USERS_OWN <= set(cls._unsaved.split())


@pytest.mark.parametrize("name", ALL_RECIPES)
def test_every_attribute_is_stored_or_derived(name):
    assert faults(made(name)) == set()


def test_an_undeclared_attribute_is_noticed():
    model = copy.deepcopy(made("kriging"))
    model._new = 1
    object.__setattr__(model.inputs_[0], "new", 1)
    assert faults(model) == {"KrigingRegressor._new", "InputLaw.new"}


def test_every_declared_name_is_used():
    parts = [part for name in ALL_RECIPES for part in held(made(name))[0] if tag_of(part)]
    used = {(tag_of(part), name) for part in parts for name in part.__getstate__()}
    assert {(tag_of(part), name) for part in parts for name in stored_names(type(part))} - used == set()


def test_no_two_classes_have_one_tag():
    def tagged(cls):
        below = {other for child in cls.__subclasses__() for other in tagged(child)}
        return below | ({cls} if vars(cls).get("_tag") and cls.__module__.startswith("rkhsmetamod") else set())

    for name in rkhsmetamod.__all__:
        getattr(rkhsmetamod, name)
    assert [cls for cls in tagged(Saved) if KINDS.get(cls._tag, cls) is not cls] == []


@pytest.mark.parametrize("name", ALL_RECIPES)
def test_files_pickles_and_copies_answer_identically(name, tmp_path):
    obj, ask = made(name), ALL_RECIPES[name][1]
    twins = [pickle.loads(pickle.dumps(obj)), copy.deepcopy(obj), copy.copy(obj)]
    if name in SAVEABLE:
        save(obj, tmp_path / "m")
        twins.append(load(tmp_path / "m"))
    expected = ask(copy.copy(obj) if name == "routed" else obj)
    for twin in twins:
        assert type(twin) is type(obj)
        np.testing.assert_array_equal(ask(twin), expected)


@pytest.mark.parametrize("name", ALL_RECIPES)
def test_a_pickle_names_tags_and_holds_no_cache(name):
    assert held(made(name))[1] <= {"Pattern"}  # a compiled class, which has no base
    stored = [getattr(type(part), key, None) for part in held(made(name))[0] for key in part.__getstate__()]
    assert [member for member in stored if isinstance(member, cached_property)] == []


def test_an_unfitted_estimator_stays_unfitted(tmp_path):
    model = RKHSRegressor(mu=2, kernel="gaussian")
    save(model, tmp_path / "m")
    for twin in load(tmp_path / "m"), pickle.loads(pickle.dumps(model)), copy.deepcopy(model), clone(model):
        assert vars(twin) == vars(model)
        with pytest.raises(NotFittedError):
            predictions(twin)


@pytest.mark.parametrize("protocol", range(pickle.HIGHEST_PROTOCOL + 1))
def test_a_subclass_pickles_whole_even_if_it_holds_itself(protocol):
    model = Offset(2.0).fit(*runs(12))
    model.itself = model
    twin = pickle.loads(pickle.dumps(model, protocol))
    assert vars(twin).keys() == vars(model).keys()
    assert twin.itself is twin
    np.testing.assert_array_equal(predictions(twin), predictions(model))


class Logged(KrigingRegressor):
    def __getstate__(self):
        return {name: value for name, value in super().__getstate__().items() if name != "log"}

    def __setstate__(self, state):
        super().__setstate__(state)
        self.log = sys.stderr


def test_a_subclass_may_edit_its_state():
    model = Logged("gaussian")
    model.log = sys.stdout
    assert vars(pickle.loads(pickle.dumps(model))) == vars(model) | {"log": sys.stderr}


def test_metadata_requests_are_saved(tmp_path):
    save(made("routed"), tmp_path / "m")
    assert entries_of(tmp_path / "m")[-1]["extras"].keys() == {"_metadata_request"}
    with sklearn.config_context(enable_metadata_routing=True):
        for twin in load(tmp_path / "m"), clone(load(tmp_path / "m")):
            assert twin.get_metadata_routing().fit.requests == {"groups": "batch"}
            assert twin.set_fit_request(groups=True).get_metadata_routing().fit.requests == {"groups": True}


def test_conversions_run_in_turn_and_read_retired_kinds(tmp_path):
    @dataclass(frozen=True)
    class Ends(Saved, tag="test-ends"):
        low: float
        high: float

    @dataclass(frozen=True)
    class Old(Saved, tag="test-span"):
        ends: Ends

    save(Old(Ends(1, 4)), tmp_path / "m")
    pickled = pickle.dumps(Old(Ends(1, 4)))
    try:

        @dataclass(frozen=True)
        class New(Saved, tag="test-span", version=3):
            width: float

        retire("test-ends")
        converts("test-span", version=1)(lambda state: vars(state["ends"]))
        converts("test-span", version=2)(lambda state: {"width": state["high"] - state["low"]})
        assert load(tmp_path / "m") == pickle.loads(pickled) == copy.copy(New(3)) == New(3)
    finally:
        del KINDS["test-ends"], KINDS["test-span"], CONVERSIONS["test-span", 1], CONVERSIONS["test-span", 2]


@pytest.mark.parametrize("path", PATHS)
def test_no_other_kind_has_taken_an_old_path(path):
    module, _, name = f"rkhsmetamod.{path}".rpartition(".")
    found = pickle.Unpickler(io.BytesIO()).find_class(module, name)
    assert found is class_of(PATHS[path]) or PATHS[path] == "cache" or found.args == (PATHS[path],)


def in_a_new_process(code, folder):
    places = os.pathsep.join([str(folder), str(Path(__file__).parents[1])])
    environment = os.environ | {"PYTHONPATH": places}
    done = subprocess.run([sys.executable, "-c", code], cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_pickles_outlive_moves_and_renames(tmp_path):
    """In a copy of the package, a folder and a module have moved, and three classes have other names."""
    package = tmp_path / "rkhsmetamod"
    shutil.copytree(Path(rkhsmetamod.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copytree(Path(rkhsmetamod._ext.products.__file__).parent, package / "_ext", dirs_exist_ok=True)
    (package / "models" / "rkhs").rename(package / "models" / "sparse")
    (package / "cran" / "lists.py").rename(package / "cran" / "records.py")
    edits = {
        "models.rkhs": "models.sparse",
        ".lists ": ".records ",
        "LazySpectra": "Spectra",
        "MercerBasis": "Basis",
    }
    shutil.copytree(Path(__file__).parents[1] / "support", tmp_path / "support")  # it imports what has moved
    for file in tmp_path.rglob("*.py"):
        text, mark, old_paths = file.read_text(encoding="utf-8").partition("\nPATHS = {")  # that table never changes
        for old, new in (edits | {"KnowledgeGradient": "Campaign"}).items():
            text = text.replace(old, new)
        file.write_text(text + mark + old_paths, encoding="utf-8")
    names = ["cran", "rkhs-cv", "campaign"]
    for name in names:
        unpickled(FIRST_PICKLES / f"{name}.pickle.gz")
        shutil.copy(FIRST_PICKLES / f"{name}.pickle.gz", tmp_path / f"old-{name}")
        (tmp_path / f"new-{name}").write_bytes(gzip.compress(pickle.dumps(made(name))))
    code = f"""
import gzip, json, pickle, sys
sys.meta_path[:] = [f for f in sys.meta_path if "Mesonpy" not in type(f).__name__]  # an editable install's
loaded = [(name, pickle.load(gzip.open(f"{{age}}-{{name}}"))) for age in ("new", "old") for name in {names}]
assert type(loaded[-1][1]).__name__ == "Campaign"
from support.saved_files import ALL_RECIPES
print(json.dumps([ALL_RECIPES[name][1](obj).tolist() for name, obj in loaded]))
"""
    expected = [ALL_RECIPES[name][1](made(name)) for name in names]
    expected += [json.loads((FIRST_PICKLES / f"{name}.json").read_text()) for name in names]
    np.testing.assert_allclose(np.hstack(in_a_new_process(code, tmp_path)), np.hstack(expected), rtol=1e-7, atol=1e-9)


def test_cran_results_unpickle_without_scikit_learn(tmp_path):
    (tmp_path / "m").write_bytes(pickle.dumps(made("cran")))
    code = "import json, pickle, sys; pickle.load(open('m', 'rb')); print(json.dumps('sklearn' in sys.modules))"
    (tmp_path / "rkhsmetamod").symlink_to(Path(rkhsmetamod.__file__).parent)
    assert in_a_new_process(code, tmp_path) is False


def test_public_functions_and_classes_unpickle_from_their_paths_in_release_1_1_0(tmp_path):
    homes = {
        "cran.evaluate": "PredErr SI_emp prediction",
        "cran.fit": "RKHSgrplasso RKHSMetMod RKHSMetMod_qmax grplasso_q mu_max pen_MetMod",
        "cran.kv": "calc_Kv",
        "io.r_files": "read_r",
        "io.saved.archive": "load save",
        "models.hierarchical.estimators": "HierarchicalKernelClassifier HierarchicalKernelRegressor",
        "models.kriging.regressor": "KrigingRegressor",
        "models.rkhs.cv": "RKHSRegressorCV",
        "models.rkhs.regressor": "RKHSRegressor",
        "models.sail.estimators": "SailClassifier SailRegressor",
        "sensitivity.analyze": "analyze",
        "sensitivity.curves.result": "CurveAnalysis",
        "sensitivity.result": "Analysis",
        "sequential.campaign": "KnowledgeGradient",
        "sequential.design": "design",
    }
    pickles = {
        name: f"crkhsmetamod.{home}\n{name}\n.".encode() for home, names in homes.items() for name in names.split()
    }
    code = f"""
import json, pickle
loaded = {{name: pickle.loads(content) for name, content in {pickles}.items()}}
import rkhsmetamod
print(json.dumps([name for name, found in loaded.items() if found is not getattr(rkhsmetamod, name)]))
"""
    assert in_a_new_process(code, tmp_path) == []
