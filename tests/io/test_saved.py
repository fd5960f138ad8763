"""save and load: the same answers afterwards, and a clear error for every file that cannot give them."""

import io
import json
import os
import pickle
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from sklearn import model_selection
from sklearn.base import clone
from support.saved_files import FOLDERS, predictions, resealed, runs

from rkhsmetamod import RKHSRegressor, load, save

KEPT = FOLDERS[0] / "rkhs.rkhs"


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("saved") / "model.rkhs"


def again(obj, path):
    save(obj, path)
    return load(path)


def document_of(path):
    with zipfile.ZipFile(path) as archive:
        return json.loads(archive.read("model.json"))


def rewritten(path, members=(), reseal=True, **changes):
    """The kept file, with other members or with other entries in its document."""
    members = {"model.json": json.dumps(document_of(KEPT) | changes)} | dict(members)
    with zipfile.ZipFile(KEPT) as old, zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, members.get(name) or old.read(name))
    path.write_bytes(resealed(path.read_bytes()) if reseal else path.read_bytes())
    return path


def test_edits_are_noticed_and_mere_repacking_is_not(path):
    document = document_of(KEPT)
    repacked = load(rewritten(path, {"model.json": json.dumps(document, indent=2)}, reseal=False))
    np.testing.assert_array_equal(predictions(repacked), predictions(load(KEPT)))
    document["objects"][-1]["state"]["intercept_"] += 1
    with zipfile.ZipFile(KEPT) as archive:
        array = archive.read("arrays/0.npy")[:-1] + b"\1"
    for members in {"model.json": json.dumps(document)}, {"arrays/0.npy": array}:
        with pytest.raises(ValueError, match="altered after it was saved"):
            load(rewritten(path, members, reseal=False))


def test_a_rough_model_in_a_new_process(path):
    X, y = runs(40)
    model = RKHSRegressor(kernel="brownian", mu=1e-4, tol=1e-6).fit(X[["a", "b"]].to_numpy(), y)
    save(model, path)
    script = "import sys, rkhsmetamod; print(rkhsmetamod.load(sys.argv[1]).predict([[0.3, 2.0]]).item())"
    printed = subprocess.run([sys.executable, "-c", script, path], capture_output=True, check=True, cwd=path.parent)
    assert float(printed.stdout) == model.predict([[0.3, 2.0]]).item()


def test_a_loaded_model_can_be_cloned_and_fitted_again():
    model = load(KEPT)
    np.testing.assert_allclose(predictions(clone(model).fit(*runs(600))), predictions(model), atol=0.05)


def test_a_parameter_newer_than_the_file_takes_its_default(path):
    objects = document_of(KEPT)["objects"]
    del objects[-1]["state"]["max_iter"]
    assert load(rewritten(path, objects=objects)).max_iter == RKHSRegressor().max_iter


SCALARS = st.none() | st.booleans() | st.integers() | st.floats() | st.text()
VALUES = st.recursive(
    SCALARS,
    lambda inner: st.lists(inner) | st.tuples(inner, inner) | st.dictionaries(SCALARS | st.tuples(SCALARS), inner),
    max_leaves=12,
)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(VALUES)
def test_plain_values_come_back_exactly(path, value):
    assert repr(again([value], path)) == repr([value])


def test_arrays_keep_their_type_order_and_sharing(path):
    matrix = np.asfortranarray(np.arange(6.0).reshape(2, 3))
    arrays = [matrix, matrix, np.zeros((0, 2), "i4"), np.array(["é"]), np.array([("a", 1), None], dtype=object)]
    loaded = again(arrays, path)
    assert repr(loaded) == repr(arrays)
    assert loaded[0] is loaded[1]
    assert loaded[0].flags.f_contiguous
    assert loaded[0].flags.writeable


def test_pandas_objects(path):
    frame = pd.DataFrame({"x": [1.5, np.nan], "t": ["a", None], "c": pd.Categorical(["u", "v"]), 3: [(1, 2), "b"]})
    frame = frame.assign(i=pd.array([1, None], "Int64"), day=pd.date_range("2020", periods=2, tz="UTC"))
    for table in frame, frame.set_index(["t", "c"]), frame.set_index("day"), frame.iloc[:0], frame[["x", "x"]]:
        pd.testing.assert_frame_equal(again(table, path), table, check_freq=False)
    pd.testing.assert_series_equal(again(frame[3], path), frame[3])


LAWS = [stats.norm, stats.gamma(2, scale=3), stats.binom(5, 0.3), stats.rv_discrete(values=([1, 4], [0.2, 0.8]))(loc=1)]
LAWS += [stats.Normal(), stats.Normal(mu=1, sigma=2), stats.Uniform(a=1, b=3)] if hasattr(stats, "Normal") else []


@pytest.mark.parametrize("law", LAWS)
def test_distributions(law, path):
    x = np.linspace(-1, 6, 9)
    np.testing.assert_array_equal(again(RKHSRegressor(inputs=[law]), path).inputs[0].cdf(x), law.cdf(x))


@pytest.mark.parametrize(
    "cv",
    [
        model_selection.RepeatedKFold(n_splits=3, n_repeats=2, random_state=1),
        model_selection.ShuffleSplit(2, random_state=np.random.RandomState(3)),
        model_selection.PredefinedSplit([0, 1] * 5),
        model_selection.LeaveOneOut(),
        model_selection.StratifiedKFold(3),
        model_selection.RepeatedStratifiedKFold(n_splits=2, n_repeats=2, random_state=1),
    ],
)
def test_splitters(cv, path):
    X, y = np.zeros(10), np.arange(10) % 2
    assert repr(list(again(cv, path).split(X, y))) == repr(list(cv.split(X, y)))


def test_a_generator_goes_on_where_it_was(path):
    generator = np.random.default_rng(5)
    generator.random(3)
    assert again(generator, path).random() == generator.random()


class Mine(RKHSRegressor):
    pass


@pytest.mark.parametrize(
    ("obj", "message"),
    [
        (RKHSRegressor(kernel=np.minimum), r"RKHSRegressor\.kernel, which is the function minimum"),
        (RKHSRegressor(inputs={"a": stats.rv_histogram(([1], [0, 1]))}), r"inputs\['a'\].*set_params"),
        (Mine(), "which is a Mine"),
        ("model.rkhs", "object first"),
    ],
)
def test_what_cannot_be_saved_leaves_the_old_file(obj, message, tmp_path):
    (tmp_path / "m").write_text("old")
    with pytest.raises(TypeError, match=message):
        save(obj, tmp_path / "m")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_a_full_disk_leaves_the_old_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    (tmp_path / "m").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space.*m'$"):
        save(RKHSRegressor(), tmp_path / "m")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.skipif(os.name != "posix", reason="links and modes")
def test_saving_follows_a_link_and_keeps_the_mode(tmp_path):
    (tmp_path / "m").touch(0o600)
    (tmp_path / "link").symlink_to("m")
    save(RKHSRegressor(mu=2), tmp_path / "link")
    assert load(tmp_path / "m").mu == 2
    assert (tmp_path / "m").stat().st_mode & 0o777 == 0o600


def test_truncated_files(path):
    content = KEPT.read_bytes()
    for length in [*np.linspace(2, len(content) - 1, 25, dtype=int)]:
        path.write_bytes(content[:length])
        with pytest.raises(ValueError, match="truncated"):
            load(path)


def test_a_changed_byte_is_an_error_or_harmless(path):
    content, expected, errors = KEPT.read_bytes(), predictions(load(KEPT)), 0
    for place in np.linspace(0, len(content) - 1, 60, dtype=int):
        path.write_bytes(content[:place] + bytes([content[place] ^ 4]) + content[place + 1 :])
        try:
            model = load(path)
        except ValueError:
            errors += 1
        else:
            np.testing.assert_array_equal(predictions(model), expected)
    assert errors > 30


@pytest.mark.parametrize(
    ("content", "message"), [(b"", "empty"), (pickle.dumps(1), "pickle"), (b"a,b", "another type")]
)
def test_foreign_files(content, message, path):
    path.write_bytes(content)
    with pytest.raises(ValueError, match=f"not a model saved.*{message}"):
        load(path)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": 99, "written_by": "9.1"}, "format version 99.*Upgrade rkhsmetamod to 9.1"),
        (
            {"objects": [{"kind": "rkhs", "version": 99, "state": {}}], "written_by": "9.1"},
            "'rkhs' of version 99.*Upgrade rkhsmetamod to 9.1",
        ),
        ({"format": "other"}, "another kind of ZIP"),
        ({"objects": [{"kind": "builtins.print", "state": {}}]}, "does not know"),
        (
            {"objects": [{"kind": "distribution", "state": {"name": "describe", "frozen": [[1], {"dict": []}]}}]},
            "SciPy",
        ),
        ({"objects": [{"kind": "rkhs", "state": {"predict": 1}}]}, "not an attribute"),
        ({"objects": [{"kind": "rkhs", "state": {"mu": {"object": 0}}}]}, "damaged"),
    ],
)
def test_documents_that_are_refused(changes, message, path):
    with pytest.raises(ValueError, match=message):
        load(rewritten(path, **changes))


def test_arrays_that_are_refused(path):
    pickled, boastful, hollow = io.BytesIO(), io.BytesIO(), io.BytesIO()
    np.save(hollow, np.zeros((10**9, 0)))
    np.save(pickled, np.array([None]))
    np.lib.format.write_array_header_1_0(boastful, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)})
    for content, message in (pickled, "holds object values"), (boastful, "stated size"), (hollow, "stated size"):
        with pytest.raises(ValueError, match=message):
            load(rewritten(path, {"arrays/0.npy": content.getvalue()}))


def test_splines_that_lack_their_knots_do_not_reach_scipy():
    model = load(FOLDERS[0] / "sail-regressor.rkhs")
    for (basis,) in model._features.groups:
        object.__setattr__(basis, "knots", basis.knots[:0])
    with pytest.raises(ValueError, match="do not match their knots"):
        predictions(model)


def test_oversized_files(monkeypatch):
    monkeypatch.setattr("rkhsmetamod.io.saved.archive.MAX_DOCUMENT_BYTES", 100)
    with pytest.raises(ValueError, match="too large"):
        load(KEPT)
    monkeypatch.setattr("rkhsmetamod._memory.memory_limit", lambda: 1000)
    with pytest.raises(MemoryError, match=r"Loading .* would need"):
        load(KEPT)


def test_sets_and_ranges(path):
    assert again([{1}, frozenset("a"), range(3)], path) == [{1}, frozenset("a"), [0, 1, 2]]
