"""The ridge group sparse problem, as the estimators see it: what they give a solver, and what they get back.

The problem is equation 8 of Kamari, Huet and Taupin (2019). For a standardised y, it is to minimise

    mean((y - intercept - sum f_v)^2) + gamma sum |f_v|_n + mu sum |f_v|_H

over one function f_v for each candidate group v of inputs. |f|_n is the root mean square on the data, and |f|_H is the
norm in the kernel's Hilbert space. `exact.py` solves it on rows in memory, and `streamed.py` on any number of rows.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

from rkhsmetamod._arrays import Floats, Group
from rkhsmetamod.core.anova.expansion import Expansion
from rkhsmetamod.core.kernels.mercer import MercerBasis

from .gap_rule import Budget


@dataclass(frozen=True)
class Structure:
    """The candidate terms, the inputs' kernels, and each term's weight in the two penalties."""

    groups: Sequence[Group]  # the column numbers of each term's inputs
    bases: Sequence[MercerBasis]  # each input's centred kernel, with its eigenfunctions
    mu_weights: Floats  # each term's factor on mu
    gamma_weights: Floats  # each term's factor on gamma


@dataclass(frozen=True)
class Solution:
    """A fitted function, with a certificate of how near it is to the optimum."""

    expansion: Expansion  # the intercept and the terms that are not zero
    objective: float
    gap: float  # the duality gap: a bound on the objective's excess over the optimum, as a share of the objective
    left_out: float = 0.0  # on streamed rows, the largest share of a kernel's trace that the gap does not cover

    @property
    def n_terms(self) -> int:
        return len(self.expansion.parts)


class RKHSProblem(ABC):
    """The problem on one data set. It keeps its last solution as the warm start of the next."""

    @abstractmethod
    def mu_max(self) -> float:
        """Return the least mu that gives the empty model at gamma = 0."""

    @abstractmethod
    def solve(self, mu: float, gamma: float, tol: float, budget: Budget) -> Solution:
        """Minimise until the relative duality gap is at most `tol`. A solver that gives up returns a larger gap."""

    def approximate(self, mu: float, gamma: float, tol: float, budget: Budget) -> Solution:
        """Solve as `solve` does, but without the cost of checking the gap on the exact kernels.

        That is enough to rank penalties. A solver that makes no such check has nothing to save.
        """
        return self.solve(mu, gamma, tol, budget)
