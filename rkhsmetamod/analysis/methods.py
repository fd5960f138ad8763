"""The `method` argument of `analyze`: fit a metamodel, and predict each run from a fit that has not seen it.

The blend cross-validates itself as it fits. Any other method is fitted to all the runs, and then again without each
fold. The package's own metamodels take the `Dataset` as it is, and any other regressor gets the user's rows.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import clone

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._progress import progress_bar
from rkhsmetamod._rounding import distinct_rows
from rkhsmetamod.core.anova.groups import count_groups
from rkhsmetamod.core.anova.projection import POINTS, with_terms
from rkhsmetamod.core.estimators.base import fit_dataset
from rkhsmetamod.core.estimators.metamodel import Metamodel, fitted_function
from rkhsmetamod.core.folds import Split, evaluation_splits, nested_cv, run_jobs
from rkhsmetamod.core.function import FittedFunction
from rkhsmetamod.core.posterior import posterior_of
from rkhsmetamod.core.validated_fit import ValidatedFit
from rkhsmetamod.core.variance_scaling import variance_factors
from rkhsmetamod.data.columns import take_rows
from rkhsmetamod.data.dataset import Dataset
from rkhsmetamod.data.encoding import decode
from rkhsmetamod.data.linked_runs import linked_runs
from rkhsmetamod.inputs.axes import Axes
from rkhsmetamod.inputs.laws import InputLaw, Laws, discrete_law, varying
from rkhsmetamod.models.blend.regressor import BlendRegressor
from rkhsmetamod.models.hierarchical.estimators import HierarchicalKernelRegressor
from rkhsmetamod.models.kriging.model import GaussianModel
from rkhsmetamod.models.kriging.regressor import KrigingRegressor
from rkhsmetamod.models.rkhs.cv import RKHSRegressorCV
from rkhsmetamod.models.rkhs.regressor import RKHSRegressor

# Up to this many runs, each fold of "rkhs" chooses its own penalties. Beyond it, choosing two penalties on all the
# rows cannot flatter the folds, and saves a cross-validation within each.
_NESTED_ROWS = 2000
# The named methods that tune themselves are fitted six times, so they trade some accuracy for time: a looser duality
# gap than the estimators' default and, for "rkhs", a coarser grid of mu with no gamma.
_TOL = 1e-3
_MU_COUNT = 13
# The cost of "rkhs" grows with its candidate terms. It tries triples of inputs while the terms are at most this many,
_MOST_TERMS_WITH_TRIPLES = 300
# and pairs while the inputs are at most this many.
_MOST_INPUTS_WITH_PAIRS = 120
# A refit's terms are found from fewer points than the model's, since only their spread over the folds is wanted.
_REFIT_POINTS = POINTS // 4


def _sparse_rkhs(laws: Laws) -> RKHSRegressorCV:
    """Return the estimator of the method "rkhs", with the highest order of interactions that its inputs can afford."""
    n_inputs = len(varying(laws))
    if count_groups(n_inputs, 3) <= _MOST_TERMS_WITH_TRIPLES:
        max_order = 3
    elif n_inputs <= _MOST_INPUTS_WITH_PAIRS:
        max_order = 2
    else:
        max_order = 1
    return RKHSRegressorCV(mus=_MU_COUNT, gammas=0, max_order=max_order, tol=_TOL)


# For each method's name, a function that makes its estimator from the input laws.
METHODS: dict[str, Callable[[Laws], Any]] = {
    "auto": lambda laws: BlendRegressor(),
    "kriging": lambda laws: KrigingRegressor(),
    "lasso-kriging": lambda laws: KrigingRegressor(trend="lasso"),
    "rkhs": _sparse_rkhs,
    "hierarchical": lambda laws: HierarchicalKernelRegressor(tol=_TOL),
}


def check_method(method: Any) -> None:
    """Raise an error unless the user's `method` is a known name, or has the methods of a scikit-learn regressor."""
    is_name = isinstance(method, str) and method in METHODS
    is_regressor = all(hasattr(method, name) for name in ("fit", "predict", "get_params"))
    if not (is_name or is_regressor):
        raise ValueError(f"method must be one of {', '.join(METHODS)}, or a scikit-learn regressor; got {method!r}")


def check_options_for_curves(method: Any, noise_variance: Any) -> None:
    """Refuse the arguments of `analyze` that curves cannot use."""
    if not (isinstance(method, str) and method == "auto"):
        raise ValueError(
            f"curves have a metamodel of their own, so method must be 'auto' with over; got {method!r:.60}. "
            "Without over, that method fits each point as an output of its own."
        )
    if noise_variance is not None:
        raise ValueError("noise_variance cannot be used with over. Leave it out: the noise of curves is learnt.")


def fit_method(method: Any, data: Dataset, n_jobs: int | None, verbose: bool) -> ValidatedFit:
    """Fit a named method, or a clone of a regressor, and return it with what cross-validation found."""
    is_named = isinstance(method, str)
    template = METHODS[method](data.laws) if is_named else clone(method)
    if isinstance(template, BlendRegressor) and _takes_dataset(template):
        return _fit_blend(template, data, n_jobs, verbose)

    description = method if is_named else type(method).__name__
    if data.noises is not None and not isinstance(template, GaussianModel):
        raise ValueError(
            f"{description} cannot use noise_variance. Leave it out, or use the default method or kriging."
        )
    laws = _laws_for(template, data)
    if isinstance(template, Metamodel):
        template.set_params(inputs=list(laws))
    plan = _plan_folds(data, tunes_itself=is_named and hasattr(template, "cv"))
    if plan.inner_cv is not None:
        template.set_params(cv=plan.inner_cv)
    with progress_bar(verbose, "Cross-validating") as advance:
        model, refits, predicted = _cross_validate(
            template, data.for_model(laws, plan.inner_groups), plan, n_jobs, advance
        )

    function = _function_of(model, laws, data.X, POINTS)
    refit_functions = [_function_of(refit, laws, data.X, _REFIT_POINTS) for refit in refits]
    if not all(part.has_posterior for part in (function, *refit_functions)):
        return ValidatedFit(model, function, predicted, description, refit_functions)
    noises = model.noise_variance_ if data.noises is None else data.noises
    widening = _widening(data, plan.folds, refit_functions, predicted, noises)
    return ValidatedFit(model, function, predicted, description, widening=widening)


def _takes_dataset(model: Any) -> bool:
    """Return whether a model can be handed a `Dataset`: it is a metamodel with the package's own `fit` and `predict`.

    If a user's subclass overrides either one, going past it would lose what it adds.
    """
    if not isinstance(model, Metamodel):
        return False
    definers = [cls for cls in type(model).__mro__ if "fit" in vars(cls) or "predict" in vars(cls)]
    return all(cls.__module__.startswith("rkhsmetamod.") for cls in definers)


def _fit_blend(blend: BlendRegressor, data: Dataset, n_jobs: int | None, verbose: bool) -> ValidatedFit:
    """Fit the blend, whose own folds give the cross-validated predictions.

    Where its `n_jobs`, `verbose` and `random_state` are at their defaults, it takes those of `analyze`.
    """
    blend.set_params(
        inputs=list(data.laws),
        noise_variance=data.noises,
        n_jobs=n_jobs if blend.n_jobs is None else blend.n_jobs,
        verbose=blend.verbose or verbose,
        random_state=data.seed if blend.random_state == 0 else blend.random_state,
    )
    fit_dataset(blend, data.for_model(data.laws, data.groups))
    return ValidatedFit(blend, fitted_function(blend), blend.cv_predictions_, blend.description_)


def _laws_for(template: Any, data: Dataset) -> Laws:
    """Return the laws under which to fit a model: those of the data, but an input that never varies may be fixed.

    A Gaussian process leaves such an input out by itself. Other models would mistake its column for an intercept, or
    its declared law for a reason to fit it.
    """
    if isinstance(template, GaussianModel):
        return data.laws
    return [_fixed_if_constant(law, column) for law, column in zip(data.laws, data.positions.T, strict=True)]


def _fixed_if_constant(law: InputLaw, positions: Floats) -> InputLaw:
    """Return the law itself or, if a numeric input has just one of its possible values, the law of that one value."""
    if np.ptp(positions) or len(law.measure.nodes) == 1 or law.kind == "categorical":
        return law
    return discrete_law(law.name, "", np.asarray(law.values(positions[:1]), dtype=float), np.ones(1))


@dataclass(frozen=True)
class _FoldPlan:
    """How a method is cross-validated."""

    folds: list[Split]  # those that judge the fit
    order: Indices | None = None  # the order in which a fit to all the runs sees them; None keeps the user's
    inner_cv: Any = None  # the `cv` by which the method tunes itself within each fit; None leaves its own
    inner_groups: Any = None  # the groups that this tuning keeps whole


def _plan_folds(data: Dataset, *, tunes_itself: bool) -> _FoldPlan:
    """Return the folds that judge a fit and, if the method `tunes_itself`, the inner ones (nested cross-validation)."""
    positions = data.frame.inner(data.positions)
    axes = data.frame.axes(data.laws)
    if not tunes_itself:
        return _FoldPlan(evaluation_splits(positions, data.groups, data.seed, axes))

    inner_cv = nested_cv(positions, data.groups, data.seed, axes)
    # A splitter sees the order of the rows, so they are sorted, and the user's order cannot matter.
    order = np.lexsort([data.y, *positions.round(9).T])
    sorted_groups = None if data.groups is None else data.groups[order]
    sorted_folds = evaluation_splits(positions[order], sorted_groups, data.seed, axes)
    folds = [(order[train], order[test]) for train, test in sorted_folds]

    inner_groups = data.groups
    if inner_groups is None:
        linked = linked_runs(positions, axes)
        if linked.max() < distinct_rows(positions).max():  # a number of folds keeps mere repeats together unasked
            inner_groups = linked
    return _FoldPlan(folds, order, inner_cv, inner_groups if isinstance(inner_cv, int) else None)


def _cross_validate(
    template: Any, data: Dataset, plan: _FoldPlan, n_jobs: int | None, advance: Callable[[float], None]
) -> tuple[Any, list[Any], Floats]:
    """Return the fit to all the runs, the refit that lacks each fold, and each run's prediction by its fold's refit."""
    model = _fit(template, data, plan.order)
    if isinstance(model, RKHSRegressorCV) and len(data.y) > _NESTED_ROWS:
        template = _at_chosen_penalties(model)
        data = replace(data, groups=None)
    refits = []
    predicted = np.empty(len(data.y))
    jobs = run_jobs(partial(_fit, template, data), [train for train, _ in plan.folds], n_jobs)
    for (_, test), refit in zip(plan.folds, jobs, strict=True):
        predicted[test] = _predict(refit, data, test)
        refits.append(refit)
        advance((1 + len(refits)) / (1 + len(plan.folds)))
    return model, refits, predicted


def _at_chosen_penalties(model: RKHSRegressorCV) -> RKHSRegressor:
    """Return an unfitted estimator with a model's settings, fixed at the kernel and the penalties that it chose."""
    accepted = RKHSRegressor().get_params()
    settings = {name: value for name, value in vars(model).items() if name in accepted}
    # A constant output gives a mu of 0, which is not allowed. The default then does as well.
    settings.update(kernel=model.kernel_, mu=model.mu_ or None, gamma=model.gamma_)
    return RKHSRegressor(**settings)


def _fit(template: Any, data: Dataset, rows: Indices | None) -> Any:
    """Return a clone of `template`, fitted to the runs at the row numbers `rows`. None stands for all the runs."""
    model = clone(template)
    part = data if rows is None else data[rows]
    if part.noises is not None:
        model.set_params(noise_variance=part.noises)
    if _takes_dataset(model):
        fit_dataset(model, part)
        return model
    return model.fit(part.X.copy(), part.y.copy())  # copies, since some regressors overwrite what they are given


def _predict(model: Any, data: Dataset, rows: Indices) -> Floats:
    """Return a fitted model's predictions of the runs at the row numbers `rows`."""
    if _takes_dataset(model):
        return fitted_function(model).predict(data.inputs[rows].positions)
    return np.ravel(model.predict(take_rows(data.X, rows)))


def _widening(
    data: Dataset, folds: list[Split], refits: list[FittedFunction], predicted: Floats, noises: Floats | float
) -> float:
    """Return the factor, at least 1, by which the refits' posterior standard deviations fall short of their errors.

    `noises` is the variance of a run's own error, or of each run's, which the posterior is not asked to explain.
    """
    scale = data.y.std()
    variances = np.empty(len(data.y))
    for (_, test), refit in zip(folds, refits, strict=True):
        variances[test] = posterior_of(refit).variance(data.positions[test]) / scale**2
    factor = variance_factors((data.y - predicted) / scale, variances[None], noises / scale**2).item()
    return float(max(1, factor) ** 0.5)


class _Foreign(FittedFunction, tag="foreign-regressor"):
    """A regressor from another library, as a function of positions. It is asked about tables like the user's.

    `columns` are those of the data frame that it was fitted to, or None for an array.
    """

    def __init__(self, model: Any, laws: Laws, columns: Any) -> None:
        self.model = model
        self.laws = laws
        self.columns = columns

    def predict(self, positions: Floats) -> Floats:
        table = decode(positions, self.laws)
        rows = table.to_numpy() if self.columns is None else table.set_axis(self.columns, axis=1)
        return np.ravel(self.model.predict(rows)).astype(float)


def _function_of(model: Any, laws: Laws, X: Any, n_points: int) -> FittedFunction:
    """Return a fitted model's function with its ANOVA terms. Terms that it lacks are found from `n_points` values."""
    if isinstance(model, Metamodel):
        function = fitted_function(model)
    else:
        function = _Foreign(model, laws, getattr(X, "columns", None))
    return with_terms(function, Axes.of(laws), n_points)
