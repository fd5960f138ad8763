"""Against the R package sail 0.1.0, which minimises the stated objective only where the exposure is unpenalised."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.sail_reference import Reference, obeys_heredity, splines

from rkhsmetamod import SailRegressor
from rkhsmetamod.models.sail.solver.descent import SailDescent

FILES = {file.stem: json.loads(file.read_text()) for file in sorted(Path(__file__).with_name("sail_cases").iterdir())}
NAMES = [f"{stem}/{name}" for stem, data in FILES.items() for name in data["cases"]]
every_case = pytest.mark.parametrize("name", NAMES)


@cache
class Case:
    def __init__(self, name):
        data = FILES[name.split("/")[0]]
        case = data["cases"][name.split("/")[1]]
        self.X, self.y, self.fits, args = np.c_[data["e"], data["x"]], np.array(data["y"]), case["fits"], case["args"]
        self.lambdas, self.strong = self.fits["default"]["lambda"], args["strong"]
        self.factors = np.array(args["penalty_factor"], dtype=float)
        shape = {key: value for key, value in args["basis"].items() if key != "kind"}
        self.options = shape or {"basis": "linear"}
        self.options = self.options | {"heredity": "strong" if self.strong else "weak", "alpha": args["alpha"]}
        psi = [splines(x, x, **shape) if shape else (x - x.mean())[:, None] for x in self.X.T[1:]]
        e = self.X[:, 0] - self.X[:, 0].mean()
        self.reference = Reference(psi, e, self.y, self.strong, args["alpha"], self.factors)
        self.model = self.fit(self.lambdas, lambda_weights=self.factors, tol=1e-7)

    def fit(self, lambdas, **options):
        return SailRegressor(0, lambdas, cv=False, **self.options, **options).fit(self.X, self.y)

    def descent_at_each(self, fit):
        """Our solver on our design, put at each of R's answers in turn."""
        design = self.model._features.design(self.X.T)
        descent = SailDescent(
            design, self.model._loss(self.model._read_output(self.y, len(self.y))), self.factors, 0.5, 10000
        )
        for k, lam in enumerate(fit["lambda"]):
            point = np.r_[fit["intercept_centered"][k], fit["beta_E"][k], np.ravel(fit["theta"][k]), fit["gamma"][k]]
            fitted = design.predictors(point[None])[:, 0]
            point[0] -= descent.loss.offset
            descent.move_to(point)
            yield k, lam, descent, fitted


@every_case
def test_the_reference_finds_the_recorded_violations(name):
    case = Case(name)
    fit = case.fits["default"]
    for k in fit["fitted_index"]:
        recorded = fit["intercept_centered"][k], fit["beta_E"][k], np.array(fit["theta"][k]), fit["gamma"][k]
        assert_allclose(case.reference.kkt(recorded, fit["lambda"][k]), fit["kkt"][k], rtol=1e-5, atol=1e-6)


@every_case
def test_the_lambdas_are_the_same(name):
    """R leaves an unpenalised exposure out of lambda_max, as if it were not in the model."""
    case = Case(name)
    model = case.fit(len(case.lambdas), lambda_weights=np.where(case.factors > 0, case.factors, np.inf))
    assert_allclose(model.lambdas_, case.lambdas, rtol=1e-8)


@every_case
def test_recorded_coefficients_give_the_recorded_objective_and_fit(name):
    case = Case(name)
    for fit in case.fits.values():
        wanted = dict(zip(fit["fitted_index"], fit["fitted_model"], strict=True))
        for k, lam, descent, fitted in case.descent_at_each(fit):
            assert descent.objective(lam) == pytest.approx(fit["objective"][k], rel=1e-8)
            if k in wanted:
                assert_allclose(fitted, wanted.pop(k), rtol=0, atol=1e-8)
        assert not wanted


@every_case
def test_our_path_is_stationary_and_hereditary(name):
    case = Case(name)
    assert case.reference.worst_kkt(case.model) < 1e-5
    assert obeys_heredity(case.model, case.strong)
    fits = zip(case.reference.fits(case.model), case.lambdas, strict=True)
    assert_allclose(case.model.path_["objective"], [case.reference.objective(*fit) for fit in fits], rtol=1e-10)


@every_case
def test_from_recorded_coefficients_the_objective_does_not_rise(name):
    case = Case(name)
    for fit in case.fits.values():
        for k, lam, descent, _ in case.descent_at_each(fit):
            descent.solve(lam, 1e-4)
            assert descent.objective(lam) <= fit["objective"][k] * (1 + 1e-10)  # it is recorded to 12 digits


@every_case
def test_our_first_objectives_are_no_higher(name):
    case = Case(name)
    recorded = np.array(case.fits.get("tight", case.fits["default"])["objective"][:9])
    assert (case.model.path_["objective"].to_numpy()[:9] <= recorded * (1 + 1e-6)).all()


@pytest.mark.parametrize("name", [name for name in NAMES if name.endswith("freeE")])
def test_with_a_free_exposure_the_fits_are_the_same(name):
    case = Case(name)
    fit, active, ours = case.fits["tight"], case.model.active_path_.to_numpy(), case.model.predict_path(case.X)
    for k, _, _, fitted in list(case.descent_at_each(fit))[1:9]:
        mains, interactions = (np.flatnonzero(half).tolist() for half in np.split(active[k, 1:], 2))
        assert {"E": active[k, 0], "main": mains, "interaction": interactions} == fit["active"][k]
        assert_allclose(ours[:, k], fitted, rtol=0, atol=0.002 * case.y.std())
