"""Block coordinate descent on the ridge group sparse objective

    |y - intercept - sum K_v theta_v|^2 + sum gamma_v |K_v theta_v| + sum mu_v |K_v^(1/2) theta_v|.

The sweep itself is compiled. It starts with no matrix at all, and returns to Python whenever a block needs a better
approximation of its K_v. This module has that approximation supplied, and resumes the sweep.
"""

from dataclasses import dataclass

import numpy as np

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._ext.block import Need
from rkhsmetamod._ext.sweep import Sweeper
from rkhsmetamod._threads import threads

from .grams import Grams, Supplier


@dataclass(frozen=True)
class Tolerances:
    """How closely a block step follows the exact one. Smaller values cost more products, or more features.

    The defaults are for the CRAN functions, whose numbers should agree with R's to about 1e-4.
    """

    step: float = 1e-5  # the error of one block step, as a share of the residual's norm
    kernel: float = 5e-5  # the error in a block's fit from truncating its kernel, as a share of the same
    contraction: float = 0.3  # the preconditioner grows until repeating a step cuts its error to this share
    zero_test: float = 0.02  # the part of r'K r that a zero test may leave unseen, as a share of its threshold


@dataclass(frozen=True)
class State:
    """A point of the descent, from which it can be resumed."""

    intercept: float
    support: Indices  # the groups that may be active; all others are zero
    thetas: Floats  # (len(support), n): each group's coefficients
    fits: Floats  # (len(support), n): each group's K theta


class Descent:
    """The descent for one response `y`, which starts at the model with an intercept alone.

    `constant` is the column that the intercept multiplies. It is all ones, unless the rows have been compressed.
    """

    def __init__(self, grams: Grams, y: Floats, constant: Floats | None = None) -> None:
        self.grams = grams
        self.y = y
        self.constant = np.ones(len(y)) if constant is None else constant
        self.suppliers: dict[int, Supplier] = {}  # by group, each made when its block first needs something
        self.sweeper = Sweeper(y, self.constant, grams.root_norm_bounds)
        self.blocks = self.sweeper.blocks
        self.all_groups = np.arange(len(grams))
        self.set_tolerances(Tolerances())
        self.sweeper.centre()

    def set_tolerances(self, tolerances: Tolerances) -> None:
        self.sweeper.set_tolerances(tolerances.step, tolerances.kernel, tolerances.contraction, tolerances.zero_test)

    def set_penalties(self, mu: Floats | float, gamma: Floats | float) -> None:
        """Set mu_v and gamma_v. Each argument is one number for all the groups, or has one for each."""
        ones = np.ones(len(self.blocks))
        self.sweeper.set_penalties(mu * ones, gamma * ones)

    def sweep(self, groups: Indices) -> None:
        """Minimise over each of `groups` in turn, and over the intercept before each."""
        self.sweeper.begin()
        position = 0
        while position < len(groups):
            position, need = self.sweeper.advance(groups, position, threads())
            if need not in (Need.NOTHING, Need.SIGNAL_CHECK):  # the second is only a pause, in which to notice Ctrl-C
                self._supply(int(groups[position]), need)

    def _supply(self, group: int, need: Need) -> None:
        """Give the group's block the better approximation of its Gram matrix that it has asked for."""
        block = self.blocks[group]
        if group not in self.suppliers:
            self.suppliers[group] = self.grams.supplier(group, block)
        self.suppliers[group](need, block.demand)

    def state(self) -> State:
        """Return a copy of the present point."""
        support = self.sweeper.support()
        thetas, fits = self.sweeper.export(support)
        return State(self.sweeper.intercept, support, thetas, fits)

    def move_to(self, state: State) -> None:
        """Make `state` the present point. Groups outside its support become zero."""
        leaving = np.setdiff1d(self.sweeper.support(), state.support, assume_unique=True)
        zeros = np.zeros((len(leaving), self.grams.n))
        self.sweeper.assign(leaving, zeros, zeros)
        self.sweeper.assign(state.support, np.ascontiguousarray(state.thetas), np.ascontiguousarray(state.fits))
        self.sweeper.set_intercept(state.intercept)

    def clear(self) -> None:
        """Go back to the model with an intercept alone."""
        no_rows = np.zeros((0, self.grams.n))
        self.move_to(State(0.0, self.all_groups[:0], no_rows, no_rows))
        self.sweeper.centre()
