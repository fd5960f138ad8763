"""Replays calls whose results were recorded from release 1.0 of the CRAN package."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rkhsmetamod

CASES = sorted((Path(__file__).parent / "cases").glob("*.json"))
SMALL = {"fit": 5e-4, "teta": 2e-3, "relative": 1e-3, "sobol": 3e-4}
LARGE = {"fit": 2e-3, "teta": 5e-3, "relative": 3e-3, "sobol": 5e-4}


def assert_near(ours, recorded, tolerance, scale=None):
    recorded = np.atleast_1d(np.array(recorded["matrix"] if isinstance(recorded, dict) else recorded, float))
    ours = np.atleast_1d(np.asarray(ours, float))
    assert ours.shape == recorded.shape
    assert_allclose(ours, recorded, rtol=0, atol=tolerance * (scale or np.abs(recorded).max() or 1))


class Comparison:
    def __init__(self, y):
        self.sd, self.tolerance = y.std(), SMALL if len(y) <= 100 else LARGE

    def calc_Kv(self, ours, recorded):
        assert ours["names.Grp"] == recorded["names.Grp"]
        for name, values in recorded["Evalues"].items():
            assert_near(ours["kv"][name]["Evalues"], values, 2e-7)
        values, vectors = ours["kv"][name].values()
        assert_near((vectors * values) @ vectors[0], recorded["last_gram_row"], 1e-6)

    def mu_max(self, ours, recorded):
        assert_near(ours, recorded, 1e-6)

    def RKHSgrplasso(self, ours, recorded):
        if len(recorded) in (13, 16):
            assert list(ours) == list(recorded)
        if "Step2" in recorded.get("iter", ()):  # CRAN reports the objective of step 1
            penalties = [np.dot(recorded[a], recorded[b]) for a, b in (("gamma.v", "Norm.n"), ("mu.v", "Norm.H"))]
            recorded = {**recorded, "crit": recorded["SCR"] + sum(penalties)}
        for key, value in recorded.items():
            if key in ("intercept", "fitted", "fit.v"):
                assert_near(ours[key], value, self.tolerance["fit"], self.sd)
            elif key in ("SCR", "crit", "Norm.H", "Norm.n", "gamma.v", "mu.v"):
                assert_near(ours[key], value, self.tolerance["relative"])
            elif key == "teta":
                assert_near(ours[key], value, self.tolerance["teta"])
            elif key in ("MaxIter", "iter", "convergence"):
                assert ours[key] == value
        if "supp" in recorded:
            differing = np.setxor1d(ours["supp"], recorded["supp"]).astype(int) - 1
            norms = np.maximum(ours["Norm.H"].to_numpy(), recorded["Norm.H"])
            assert (norms[differing] <= self.tolerance["fit"] * norms.max()).all()
            assert len(differing) or ours["Nsupp"] == np.atleast_1d(recorded["Nsupp"]).tolist()

    def RKHSMetMod(self, ours, recorded):
        for our_model, their_model in zip(ours, recorded, strict=True):
            assert_near(our_model["mu"], their_model["mu"], 1e-4)
            assert our_model["gamma"] == their_model["gamma"]
            self.RKHSgrplasso(our_model["Meta-Model"], their_model["Meta-Model"])

    pen_MetMod = RKHSMetMod

    def grplasso_q(self, ours, recorded):
        assert list(ours) == list(recorded)
        for key, value in recorded.items():
            compare = {"res": self.RKHSgrplasso, "MetaModel": self.RKHSMetMod}.get(key, self.mu_max)
            compare(ours[key], value)

    RKHSMetMod_qmax = grplasso_q

    def PredErr(self, ours, recorded):
        assert_near(ours, recorded, self.tolerance["relative"])
        assert list(ours.index) == np.atleast_1d(recorded["rows"]).tolist()
        assert list(ours.columns) == np.atleast_1d(recorded["cols"]).tolist()

    def SI_emp(self, ours, recorded):
        pairs = zip(ours, recorded, strict=True) if isinstance(ours, list) else [(ours, recorded)]
        for indices, theirs in pairs:
            assert_near(indices, np.nan_to_num(np.array(theirs, float)), self.tolerance["sobol"], 1)


def resolve(argument, known):
    if isinstance(argument, list):
        return [resolve(item, known) for item in argument]
    if isinstance(argument, dict):
        for key in argument["ref"]:
            known = known[key]
        return known
    return argument


def test_every_case_is_here():
    assert len(CASES) == 17


@pytest.mark.filterwarnings("ignore:.*(did not converge|is empty)")
@pytest.mark.parametrize("path", CASES, ids=lambda path: path.stem)
def test_agrees_with_cran(path):
    case = json.loads(path.read_text())
    known = {name: np.array(values) for name, values in case["data"].items()}
    comparison = Comparison(known["Y"])
    for step in case["steps"]:
        known[step["let"]] = getattr(rkhsmetamod, step["fn"])(*resolve(step["args"], known))
        getattr(comparison, step["fn"])(known[step["let"]], step["value"])
