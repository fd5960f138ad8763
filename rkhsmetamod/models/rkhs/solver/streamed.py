"""The ridge group sparse problem on any number of rows, in memory that does not grow with them.

The problem is solved on a working set of features, whose Gram matrix is a sum over chunks of rows. One more pass over
the rows gives every group's gradient. That shows which groups and features must join the working set or, if none must,
certifies the solution.
"""

from functools import lru_cache
from math import sqrt

import numpy as np

from rkhsmetamod._arrays import Floats, Group, Indices
from rkhsmetamod._ext.products import Pattern
from rkhsmetamod._threads import threads
from rkhsmetamod.core.anova.expansion import Expansion, Term
from rkhsmetamod.core.kernels.truncation import Truncation, truncations_of

from .compressed import Compressed
from .feature_growth import GroupForecast, choose_truncations, truncation_losses
from .gap_rule import Budget, relative_gap
from .passes import Passes
from .problem import RKHSProblem, Solution, Structure

# The most features in the working set. Their Gram matrix takes 134 MB, and each chunk of rows sums one.
MAX_FEATURES = 4096
# While the working set is this small it is cheap, so groups enter with more features than they yet repay.
_GENEROUS_FEATURES = 1600
# This many groups may enter at once, or as many as the working set has. More would save passes over the rows, but
# admit groups that only seem to matter until the others are fitted.
_ENTERING_GROUPS = 10

# A group's zero test sees the features that hold all but this share of its kernel's trace,
_TESTED_TAIL = 1e-3
# but no more features than this: every pass pays for them, in every candidate group.
_MOST_TESTED = 256
# The gradient of a working group is taken for this many levels beyond its truncation, to see whether it should grow.
_LOOK_AHEAD = 3
# Sizes grow by about sqrt(2) a level, so the first truncation that is this many times larger lies so many levels ahead.
_LOOK_AHEAD_GROWTH = 2 ** ((_LOOK_AHEAD - 0.5) / 2)

# A zero test passes up to this violation, so that rounding lets no group in at mu_max.
_PASSING_VIOLATION = 1 + 1e-9
# A change in the objective below this share of y'y is rounding error.
_ROUNDING = 1e-15


class StreamedProblem(RKHSProblem):
    """The problem on the rows that `passes` reads. Groups are known by their positions in `structure.groups`.

    Objectives within the class are sums over the rows, and so n times that of `RKHSProblem`.
    """

    def __init__(self, structure: Structure, passes: Passes) -> None:
        """Start at the empty model, with an empty working set. Two passes over the rows give y's sums and mu_max."""
        self.structure = structure
        self.passes = passes
        # For each group: all its truncations, and the one that its zero test sees.
        self.truncations = [truncations_of([structure.bases[a] for a in group]) for group in structure.groups]
        self.tested = [
            truncations.first_within("tail_sum", _TESTED_TAIL * truncations.trace, 0, _MOST_TESTED - 1)
            for truncations in self.truncations
        ]

        # The working set. The columns of `gram` are ones, y, and then the `features` in the order that they joined.
        self.working: dict[int, Truncation] = {}
        self.columns: dict[int, Indices] = {}  # where each working group's features are in `gram`
        self.features: list[tuple[Group, Pattern]] = []
        self.gram = passes.gram([], 0)
        self.n = self.gram[0, 0]
        self._compressed: Compressed | None = None

        # The present solution, which starts as the empty model.
        self.coefficients: dict[int, Floats] = {}  # of each active group's features
        self.intercept = self.gram[0, 1] / self.n
        self._update_gradients()
        scores = [np.linalg.norm(gradient) for gradient in self.gradients]
        self._mu_max = 2 * float(np.max(scores / structure.mu_weights, initial=0)) / self.n

    def __getstate__(self) -> dict[str, object]:
        """Leave out the compiled descent, which cannot be pickled. It is built again when it is needed."""
        return {**vars(self), "_compressed": None}

    def mu_max(self) -> float:
        return self._mu_max

    def solve(self, mu: float, gamma: float, tol: float, budget: Budget) -> Solution:
        """Solve on the working set and grow it, in turn, until nothing more is worth adding or there is no room."""
        mus = mu * self.structure.mu_weights
        gammas = gamma * self.structure.gamma_weights
        objective = self.gram[1, 1] - self.n * self.intercept**2  # right for as long as the model is empty
        # The last solution's gradients already show most of what this one needs.
        last_objective = self._objective() if self.coefficients else objective
        self._grow(self._forecasts(mus, gammas), tol * last_objective)
        while True:
            if self.working:
                # Half of tol is for this descent, and half for the features that are left out.
                self.coefficients = self._compress().solve(mus, gammas, tol / 2, budget)
                self.intercept = self._compress().descent.sweeper.intercept
                objective = self._objective()
                self._update_gradients()
            forecasts = self._forecasts(mus, gammas)
            gap = self._gap(forecasts)
            if budget.spent or not self._grow(forecasts, tol * objective):
                return Solution(self._expansion(), objective / self.n, gap, self._share_left_out())

    def _compress(self) -> Compressed:
        """Return the compressed problem on the working set, which is kept until the set grows."""
        if self._compressed is None:
            self._compressed = Compressed(self.gram, self.columns, self.coefficients)
        return self._compressed

    def _objective(self) -> float:
        """Return the objective at the present solution, with the penalties that it was last solved for."""
        return self._compress().descent.sweeper.objective()

    def _gap(self, forecasts: dict[int, GroupForecast]) -> float:
        """Return the relative duality gap over all the groups, both in the working set and outside it."""
        outside = max((forecast.violation for v, forecast in forecasts.items() if v not in self.working), default=0)
        if self._compressed is None:  # the model is empty and the residual is y, so the gap has a closed form
            return 0.0 if outside <= _PASSING_VIOLATION else (1 - outside**-0.5) ** 2
        descent = self._compressed.descent
        inside = descent.sweeper.violations(descent.all_groups, threads())[:, 0].max()
        return relative_gap(descent.sweeper.objective(), descent.y, descent.sweeper.residual, max(inside, outside))

    def _share_left_out(self) -> float:
        """Return the largest share of any group's kernel, by trace, that lies beyond the features the gap covers."""
        shares = (
            self.working.get(v, self.tested[v]).tail_sum / truncations.trace
            for v, truncations in enumerate(self.truncations)
        )
        return max(shares, default=0.0)

    def _expansion(self) -> Expansion:
        """Return the present solution as a function."""
        terms = [
            Term(self.structure.groups[v], coefficients, self.working[v].pattern)
            for v, coefficients in sorted(self.coefficients.items())
        ]
        return Expansion(self.intercept, terms, self.structure.bases)

    def _update_gradients(self) -> None:
        """Pass over the rows to set `gradients`: F'r for each group's features F and the present residual r.

        `scanned` records which truncation gave each F. It is the one that the zero test sees or, for a working group,
        one a few levels beyond its present truncation if that is larger. The gradients show what should join next.
        """
        self.scanned = list(self.tested)
        for v, present in self.working.items():
            ahead = self.truncations[v].first_within("tail_sum", 0, present.level, present.size * _LOOK_AHEAD_GROWTH)
            if ahead.level >= self.tested[v].level:
                self.scanned[v] = ahead
        patterns = [truncation.pattern for truncation in self.scanned]
        features = list(zip(self.structure.groups, patterns, strict=True))
        self.gradients = self.passes.gradients(self._expansion(), features)

    def _forecasts(self, mus: Floats, gammas: Floats) -> dict[int, GroupForecast]:
        """Return a forecast for each group that is active, or fails its zero test at the penalties `mus`."""
        forecasts = {}
        for v, gradient in enumerate(self.gradients):
            threshold = (self.n * mus[v]) ** 2 / 4
            violation = float(gradient @ gradient) / threshold if threshold else 0.0
            if violation <= _PASSING_VIOLATION and v not in self.coefficients:
                continue
            forecasts[v] = self._forecast(v, violation, threshold, sqrt(self.n) * gammas[v])
        return forecasts

    def _forecast(self, v: int, violation: float, threshold: float, gamma: float) -> GroupForecast:
        """Predict the loss of each truncation of group v, from its present one up to the one that was scanned.

        `threshold` is that of the group's zero test, and `gamma` is its penalty on the Euclidean norm of its fit.
        """
        scanned = self.scanned[v]
        squared_norms = self.n * scanned.eigenvalues  # F'F is about this diagonal
        products = self.gradients[v].copy()
        if v in self.coefficients:  # put the group's own fit back into the residual
            present = _positions_within(self.working[v].pattern, scanned.pattern)
            products[present] += squared_norms[present] * self.coefficients[v]
        losses = truncation_losses(squared_norms, products, threshold, gamma)

        first_level = self.working[v].level if v in self.working else 0
        last_level = max(first_level, scanned.level)
        truncations = [self.truncations[v][level] for level in range(first_level, last_level + 1)]
        sizes = np.array([truncation.size for truncation in truncations])
        return GroupForecast(violation, truncations, sizes, losses[np.minimum(sizes, scanned.size)])

    def _grow(self, forecasts: dict[int, GroupForecast], allowed_loss: float) -> bool:
        """Add the groups that fail their zero tests worst, and the features worth having. Return whether any was added.

        `allowed_loss` is about how much the features that stay out may cost the objective.
        """
        room = MAX_FEATURES + 2 - len(self.gram)  # the ones and y are not features
        entering = sorted(forecasts.keys() - self.working.keys(), key=lambda v: -forecasts[v].violation)
        if entering:
            smallest_size = self.truncations[0][0].size
            entering = entering[: min(max(_ENTERING_GROUPS, len(self.working)), room // smallest_size)]
        chosen = choose_truncations(
            {v: forecast for v, forecast in forecasts.items() if v in self.working},
            {v: forecasts[v] for v in entering},
            allowed_loss=allowed_loss,
            negligible_loss=_ROUNDING * self.gram[1, 1],
            room=room,
            generous_room=_GENEROUS_FEATURES - len(self.gram),
        )
        if chosen:
            self._extend(chosen)
        return bool(chosen)

    def _extend(self, truncations: dict[int, Truncation]) -> None:
        """Put groups in the working set at these truncations. One pass sums the new features' rows of `gram`."""
        old_size = len(self.gram)
        size = old_size
        for v, truncation in truncations.items():
            columns = np.full(truncation.size, -1)  # -1 marks a feature that `gram` lacks
            if v in self.working:
                present = _positions_within(self.working[v].pattern, truncation.pattern)
                columns[present] = self.columns[v]
                if v in self.coefficients:
                    padded = np.zeros(truncation.size)
                    padded[present] += self.coefficients[v]
                    self.coefficients[v] = padded
            new = np.flatnonzero(columns < 0)
            columns[new] = size + np.arange(len(new))
            size += len(new)
            self.features.append((self.structure.groups[v], Pattern(truncation.pattern.indices[new])))
            self.working[v] = truncation
            self.columns[v] = columns
        self.columns = dict(sorted(self.columns.items()))
        new_rows = self.passes.gram(self.features, old_size)
        self.gram = np.block([[self.gram, new_rows[:, :old_size].T], [new_rows]])
        self._compressed = None


@lru_cache(maxsize=512)  # groups with the same kernels share their patterns, so the same pairs recur
def _positions_within(part: Pattern, whole: Pattern) -> Indices:
    """Return the position in `whole` of each feature of `part`."""
    positions = {feature.tobytes(): position for position, feature in enumerate(whole.indices)}
    return np.array([positions[feature.tobytes()] for feature in part.indices], dtype=np.intp)
