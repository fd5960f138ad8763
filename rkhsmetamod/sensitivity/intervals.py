"""How far the indices and the main effects may be from the simulator's."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np
from scipy import spatial, stats

from rkhsmetamod._arrays import Floats
from rkhsmetamod.models.folds import distinct_rows
from rkhsmetamod.models.kriging.model import GaussianModel
from rkhsmetamod.models.metamodel import Metamodel
from rkhsmetamod.solver.kriging.draws import draw_functions

from .effects import main_effect
from .shares import Shares

Statistic = Callable[[Shares], Floats]
_DRAWS = 600
_MOST_ROWS = 1500


class Intervals(ABC):
    @abstractmethod
    def _bounds(self, statistic: Statistic, estimate: Floats) -> Floats: ...

    @abstractmethod
    def band(self, a: int, effect: Floats) -> Floats:
        """The low and the high curve around input a's main effect on its grid."""

    def around(self, statistic: Statistic, estimate: Floats) -> tuple[Floats, Floats]:
        low, high = self._bounds(statistic, estimate)
        return np.clip(low, 0, estimate), np.clip(high, estimate, 1)


class Posterior(Intervals):
    """Quantiles over functions drawn from the processes of a blend, each as often as its weight says.

    A posterior takes its trend's terms and its hyperparameters as known. Leave-one-out does too, and the folds, whose
    mean squared error is `fold_error`, do not; so the ratio of their errors says how much to widen.
    """

    def __init__(self, model: GaussianModel, grids: list[Floats], level: float, fold_error: float) -> None:
        places = distinct_rows(model._blend[0][1].process.centres)
        errors = np.sum([weight * part.left_out_errors(places) for weight, part in model._blend], axis=0)
        optimism = fold_error / max(float(np.mean(np.nan_to_num(errors) ** 2)), 1e-30)
        self.widening = 1.2 * float(np.clip(optimism**0.25, 1, 2))  # set on the accuracy benchmark's functions
        self.levels, self.scale, self.inputs = [(1 - level) / 2, 0.5, (1 + level) / 2], model._scale, model._varying
        rng, n_inputs, own_grids = np.random.RandomState(0), len(grids), [grids[a] for a in self.inputs]
        self.draws = [
            draw_functions(part.process, model._y, max(1, round(weight * _DRAWS)), own_grids, rng)
            for weight, part in model._blend
        ]
        self.shares = []
        for draws in self.draws:
            groups = [tuple(self.inputs[i] for i in group) for group in draws.groups]
            self.shares.append(Shares(n_inputs, groups, draws.variances, draws.rest.among(self.inputs, n_inputs)))

    def _bounds(self, statistic: Statistic, estimate: Floats) -> Floats:
        return self._quantiles(np.vstack([statistic(shares) for shares in self.shares]))

    def band(self, a: int, effect: Floats) -> Floats:
        if a not in self.inputs:
            return np.array([effect, effect])
        low, high = self.scale * self._quantiles(np.vstack([d.effects[self.inputs.index(a)] for d in self.draws]))
        return np.array([np.minimum(low, effect), np.maximum(high, effect)])

    def _quantiles(self, values: Floats) -> Floats:
        low, middle, high = np.quantile(values, self.levels, axis=0)
        return np.asarray(middle + self.widening * np.array([low - middle, high - middle]))


class Jackknife(Intervals):
    """For a metamodel with no posterior: the spread of its refits without each fold, and an allowance for bias.

    `missed` is the share of the simulator's variance that the metamodel lacks. It may belong to any index.
    """

    def __init__(self, refits: Sequence[Metamodel], grids: list[Floats], level: float, missed: float) -> None:
        self.refits, self.grids, self.missed = refits, grids, missed
        self.shares = [Shares.of(model) for model in refits]
        self.factor = stats.t.ppf((1 + level) / 2, len(refits) - 1) * np.sqrt(len(refits) - 1)

    def _bounds(self, statistic: Statistic, estimate: Floats) -> Floats:
        margin = self.factor * np.vstack([statistic(shares) for shares in self.shares]).std(axis=0)
        kept = (1 - self.missed) * estimate
        return np.array([kept - margin, kept + self.missed + margin])

    def band(self, a: int, effect: Floats) -> Floats:
        margin = self.factor * np.std([main_effect(model, a, self.grids[a]) for model in self.refits], axis=0)
        return np.array([effect - margin, effect + margin])


def missed_share(positions: Floats, y: Floats, fitted: Floats, predicted: Floats, importances: Floats) -> float:
    """The part of the cross-validated error that is not noise, as a share of y's variance.

    Three things show it: errors that exceed the residuals, residuals that follow the fit because it was shrunk,
    and residuals that resemble their neighbours'.
    """
    residuals, errors = (y - fitted) / y.std(), (y - predicted) / y.std()
    excess = max(0.0, np.mean(errors**2) - np.mean(residuals**2)) / 2
    shrinkage = abs(np.mean(residuals * (fitted - fitted.mean()))) / y.std()
    points, first = np.unique(positions.round(9) * (importances + 0.02) ** 0.25, axis=0, return_index=True)
    asked = np.unique(np.linspace(0, len(points) - 1, _MOST_ROWS).astype(int))
    alike = 0.0
    if len(points) > 1:
        neighbours = spatial.KDTree(points).query(points[asked], k=2, eps=1)[1][:, 1]
        alike = max(0.0, np.mean(errors[first[asked]] * errors[first[neighbours]]))
    return float(min(excess + shrinkage + 1.5 * alike, np.mean(errors**2), 1))
