"""Block coordinate descent on one response: the compiled sweep, with its needs met as they arise."""

from dataclasses import dataclass
from math import inf

import numpy as np

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._ext.block import Block, Need
from rkhsmetamod._ext.sweep import Sweeper
from rkhsmetamod._threads import threads

from .grams import Grams, Supplier


@dataclass(frozen=True)
class Tolerances:
    """How closely a block step follows the exact one; `Sweeper` defines each."""

    step: float = 1e-5
    kernel: float = 5e-5
    contraction: float = 0.3
    doubt: float = 0.02


@dataclass(frozen=True)
class State:
    """A point of the descent. Row i of `thetas` and of `fits` belongs to group `support[i]`."""

    intercept: float
    support: Indices
    thetas: Floats
    fits: Floats


class Descent:
    """Minimises |y - intercept - sum K_v t_v|^2 + sum gamma_v |K_v t_v| + sum mu_v |K_v^(1/2) t_v|."""

    def __init__(self, grams: Grams, y: Floats, constant: Floats | None = None) -> None:
        self.grams, self.y = grams, y
        self.suppliers: dict[int, Supplier] = {}
        self.constant = np.ones(len(y)) if constant is None else constant
        self.sweeper = Sweeper(y, self.constant, grams.reaches)
        self.blocks = self.sweeper.blocks
        self.all_groups = np.arange(len(grams))
        self.set_tolerances(Tolerances())
        self.sweeper.centre()

    def set_tolerances(self, tolerances: Tolerances) -> None:
        self.sweeper.set_tolerances(tolerances.step, tolerances.kernel, tolerances.contraction, tolerances.doubt)

    def set_penalties(self, mu: Floats | float, gamma: Floats | float) -> None:
        everyone = np.ones(len(self.blocks))
        self.sweeper.set_penalties(mu * everyone, gamma * everyone)

    def sweep(self, groups: Indices) -> None:
        """Minimise over each of `groups` in turn, and over the intercept before each."""
        self.sweeper.begin()
        position = 0
        while position < len(groups):
            position, need = self.sweeper.advance(groups, position, threads())
            if need not in (Need.NOTHING, Need.BREATH):  # the second is only a pause, in which to notice Ctrl-C
                v = int(groups[position])
                if v not in self.suppliers:
                    self.suppliers[v] = self.grams.supplier(v, self.blocks[v])
                self.suppliers[v](need, self.blocks[v].demand)

    def state(self) -> State:
        support = self.sweeper.support()
        return State(self.sweeper.intercept, support, *self.sweeper.export(support))

    def move_to(self, state: State) -> None:
        leaving = np.setdiff1d(self.sweeper.support(), state.support, assume_unique=True)
        zeros = np.zeros((len(leaving), self.grams.n))
        self.sweeper.assign(leaving, zeros, zeros)
        self.sweeper.assign(state.support, np.ascontiguousarray(state.thetas), np.ascontiguousarray(state.fits))
        self.sweeper.set_intercept(state.intercept)

    def clear(self) -> None:
        """Go to the model with an intercept alone."""
        nothing = np.zeros((0, self.grams.n))
        self.move_to(State(0.0, self.all_groups[:0], nothing, nothing))
        self.sweeper.centre()


def largest_score(grams: Grams, y: Floats, weights: Floats | None = None) -> float:
    """The largest |K_v^(1/2) y| / weights_v. Half of the least mu that keeps every group out.

    Each group's operator brackets its score, and is refined only while the bracket could hold the largest.
    """
    size = float(y @ y)
    tolerance = np.clip(4e-8 * grams.n, 1e-5, 1e-3)  # the error is typically 1 / n of the bracket
    scales = np.ones(len(grams)) if weights is None else weights**2
    ceilings = grams.reaches**2 * size / scales
    best = 0.0
    for v in np.argsort(-ceilings, kind="stable").tolist():
        if ceilings[v] <= best:
            break
        block, ceiling, unknown = Block(grams.n), ceilings[v], inf
        supply, demand = grams.supplier(v, block), 0.01 * grams.reaches[v] ** 2
        while ceiling > best and unknown > tolerance * ceiling:
            supply(Need.SHARPER_TEST, demand)
            operator = block.operator
            assert operator is not None
            known = (operator.quadratic(y, threads()) + operator.floor * size) / scales[v]
            unknown = operator.leftover * size / scales[v]
            ceiling = known + unknown
            demand = max(best - known, tolerance * known) * scales[v] / size
        if ceiling > best:
            best = max(best, known + unknown / grams.n)
    return float(np.sqrt(best))
