"""Equation 8 on any number of rows, in memory that does not grow with them.

It solves on a working set of features, whose Gram matrix is a sum over chunks. One more pass gives every
group's gradient, which says what must join the set, or certifies the solution.
"""

from dataclasses import dataclass
from functools import lru_cache
from math import sqrt

import numpy as np

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._ext.products import Pattern
from rkhsmetamod._ext.secular import shrinkage
from rkhsmetamod._threads import threads
from rkhsmetamod.core.anova.expansion import Expansion, Term
from rkhsmetamod.core.kernels.truncation import Truncation, truncations_of

from .compressed import Compressed
from .gap_rule import Budget, relative_gap
from .passes import Passes
from .problem import RKHSProblem, Solution, Structure

MAX_FEATURES = 4096  # their Gram matrix takes 134 MB, and each chunk of rows sums one
_TESTED_SHARE, _TESTED_SIZE = 1e-3, 256  # groups are tested on all but this share of their trace, or this many
_GENEROUS_FEATURES = 1600  # while the set is this small, groups enter with more features than they yet repay
_LOOK_AHEAD = 3  # levels beyond a working group's truncation whose gradients are taken


@dataclass(frozen=True)
class _Outlook:
    """A group's zero test, as a share of its threshold; and what each of its truncations would cost the objective."""

    violation: float
    truncations: list[Truncation]
    sizes: Indices
    losses: Floats


class StreamedProblem(RKHSProblem):
    def __init__(self, structure: Structure, passes: Passes) -> None:
        self.structure, self.passes = structure, passes
        self.truncations = [truncations_of([structure.bases[a] for a in group]) for group in structure.groups]
        self.tested = [
            t.first_within("tail_sum", _TESTED_SHARE * t.trace, 0, _TESTED_SIZE - 1) for t in self.truncations
        ]
        self.working: dict[int, Truncation] = {}
        self.columns: dict[int, Indices] = {}
        self.coefficients: dict[int, Floats] = {}
        self.segments: list[tuple[tuple[int, ...], Pattern]] = []
        self.gram = passes.gram([], 0)
        self.n = self.gram[0, 0]
        self.intercept = self.gram[0, 1] / self.n
        self._compressed: Compressed | None = None
        self._take_gradients()
        scores = [np.linalg.norm(gradient) for gradient in self.gradients]
        self._mu_max = 2 * float(np.max(scores / structure.mu_weights, initial=0)) / self.n

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_compressed": None}

    def mu_max(self) -> float:
        return self._mu_max

    def solve(self, mu: float, gamma: float, tol: float, budget: Budget) -> Solution:
        mus, gammas = mu * self.structure.mu_weights, gamma * self.structure.gamma_weights
        objective = self.gram[1, 1] - self.n * self.intercept**2
        # The last solution's gradients already show most of what this one needs.
        self._grow(self._outlooks(mus, gammas), tol * (self._objective() if self.coefficients else objective))
        while True:
            if self.working:
                self.coefficients = self._compress().solve(mus, gammas, tol / 2, budget)
                self.intercept, objective = self._compress().descent.sweeper.intercept, self._objective()
                self._take_gradients()
            outlooks = self._outlooks(mus, gammas)
            gap = self._gap(max((o.violation for v, o in outlooks.items() if v not in self.working), default=0))
            if budget.spent or not self._grow(outlooks, tol * objective):
                return Solution(self._expansion(), objective / self.n, gap, self._left_out())

    def _compress(self) -> Compressed:
        self._compressed = self._compressed or Compressed(self.gram, self.columns, self.coefficients)
        return self._compressed

    def _objective(self) -> float:
        return self._compress().descent.sweeper.objective()

    def _gap(self, outside: float) -> float:
        if self._compressed is None:
            return 0.0 if outside <= 1 + 1e-9 else (1 - outside**-0.5) ** 2
        descent = self._compressed.descent
        inside = descent.sweeper.violations(descent.all_groups, threads())[:, 0].max()
        return relative_gap(descent.sweeper.objective(), descent.y, descent.sweeper.residual, max(inside, outside))

    def _left_out(self) -> float:
        used = (self.working.get(v, tested) for v, tested in enumerate(self.tested))
        return max((t.tail_sum / whole.trace for t, whole in zip(used, self.truncations, strict=True)), default=0.0)

    def _expansion(self) -> Expansion:
        groups, active = self.structure.groups, sorted(self.coefficients.items())
        terms = [Term(groups[v], coefficients, self.working[v].pattern) for v, coefficients in active]
        return Expansion(self.intercept, terms, self.structure.bases)

    def _take_gradients(self) -> None:
        self.seen = list(self.tested)
        for v, held in self.working.items():
            ahead = self.truncations[v].first_within(
                "tail_sum", 0, held.level, held.size * 2 ** ((_LOOK_AHEAD - 0.5) / 2)
            )
            self.seen[v] = max(ahead, self.tested[v], key=lambda truncation: truncation.level)
        features = [(group, seen.pattern) for group, seen in zip(self.structure.groups, self.seen, strict=True)]
        self.gradients = self.passes.gradients(self._expansion(), features)

    def _outlooks(self, mus: Floats, gammas: Floats) -> dict[int, _Outlook]:
        """For the groups that fail their zero test. With many rows, a group's features are nearly orthogonal."""
        outlooks = {}
        for v, (seen, gradient) in enumerate(zip(self.seen, self.gradients, strict=True)):
            threshold = (self.n * mus[v]) ** 2 / 4
            violation = float(gradient @ gradient) / threshold if threshold else 0.0
            if violation <= 1 + 1e-9 and v not in self.coefficients:
                continue
            values, partial = self.n * seen.eigenvalues, gradient.copy()
            if v in self.coefficients:
                held = _places(self.working[v].pattern, seen.pattern)
                partial[held] += values[held] * self.coefficients[v]
            weight = shrinkage(values, partial / np.sqrt(values), threshold)
            coefficients = weight * partial / (1 + weight * values)
            fit = sqrt(values @ coefficients**2)
            kept = max(0, 1 - sqrt(self.n) * gammas[v] / (2 * fit)) if fit else 0
            gains = (kept * coefficients * partial)[np.argsort(-values, kind="stable")]
            losses = np.append(np.cumsum(gains[::-1])[::-1], 0)
            first = self.working[v].level if v in self.working else 0
            truncations = [self.truncations[v][level] for level in range(first, max(first, seen.level) + 1)]
            sizes = np.array([truncation.size for truncation in truncations])
            outlooks[v] = _Outlook(violation, truncations, sizes, losses[np.minimum(sizes, seen.size)])
        return outlooks

    def _grow(self, outlooks: dict[int, _Outlook], allowed: float) -> bool:
        """Admit the worst violators, and the features that are worth their place. False if nothing is."""
        room = MAX_FEATURES + 2 - len(self.gram)
        violators = sorted(outlooks.keys() - self.working.keys(), key=lambda v: -outlooks[v].violation)
        most = max(10, len(self.working))  # a working set at most doubles
        entering = violators[: min(most, room // self.truncations[0][0].size)] if violators else []
        candidates = {v: outlooks[v] for v in [*(v for v in outlooks if v in self.working), *entering]}

        def added(steps: dict[int, int]) -> int:
            sizes = (candidates[v].truncations[step].size for v, step in steps.items())
            return sum(sizes) - sum(self.working[v].size for v in steps if v in self.working)

        # Later violators need room too, so features that are merely useful get half of what is left.
        price = max(allowed, 1e-15 * self.gram[1, 1]) / 1000
        while True:
            steps = {v: int(np.argmin(o.losses + price * o.sizes)) for v, o in candidates.items()}
            if added(steps) <= room // 2 or not any(steps.values()):
                break
            price *= 2
        spare = (min(_GENEROUS_FEATURES - len(self.gram), room) - added(steps)) // max(1, len(entering))
        for v in entering:
            sizes = candidates[v].sizes
            steps[v] = max(steps[v], int(np.searchsorted(sizes, sizes[steps[v]] + spare, side="right")) - 1)
        gain = sum(candidates[v].losses[0] - candidates[v].losses[step] for v, step in steps.items())
        if added(steps) > room or not (entering or gain > allowed / 2):
            return False
        self._extend({v: candidates[v].truncations[step] for v, step in steps.items() if step or v in entering})
        return True

    def _extend(self, truncations: dict[int, Truncation]) -> None:
        """Only the new features' rows of the Gram matrix are computed."""
        first = size = len(self.gram)
        for v, truncation in truncations.items():
            columns = np.full(truncation.size, -1)
            if v in self.working:
                held = _places(self.working[v].pattern, truncation.pattern)
                columns[held] = self.columns[v]
                if v in self.coefficients:
                    self.coefficients[v] = np.bincount(held, self.coefficients[v], truncation.size).astype(float)
            new = np.flatnonzero(columns < 0)
            columns[new] = size + np.arange(len(new))
            size += len(new)
            self.segments.append((self.structure.groups[v], Pattern(truncation.pattern.indices[new])))
            self.working[v], self.columns[v] = truncation, columns
        self.columns = dict(sorted(self.columns.items()))
        rows = self.passes.gram(self.segments, first)
        self.gram = np.block([[self.gram, rows[:, :first].T], [rows]])
        self._compressed = None


@lru_cache(maxsize=512)
def _places(part: Pattern, whole: Pattern) -> Indices:
    """Where each feature of `part` stands in `whole`."""
    places = {row.tobytes(): place for place, row in enumerate(whole.indices)}
    return np.array([places[row.tobytes()] for row in part.indices], dtype=np.intp)
