"""The reduced problem of hierarchical kernel learning, in which only a working set of nodes may be nonzero.

The objective is mean loss + lam (sum_v beta^depth(v) |f_D(v)|)^2 / 2. It is minimised over the nodes' *shares*, which
set the weights of their kernels (see `weights.py`). Each Newton step optimises a model of the objective in the shares,
and then fits the new weighted sum of kernels.

That fit's coefficients alpha are also a point of the dual problem, whose objective is a lower bound on the optimum:

    dual(alpha) = loss.dual(n lam alpha) - lam / 2 * (dual norm of alpha)^2.

The steps end when the duality gap, 1 - dual / objective, is within the tolerance. The dual norm has no closed form, so
an upper bound on its square stands in for it. Here and in `optimality.py`, that is what `bound` means.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from rkhsmetamod._arrays import Floats
from rkhsmetamod.core.estimators.losses import Loss
from rkhsmetamod.models.hierarchical.kernels import GridKernels
from rkhsmetamod.models.hierarchical.nodes import Node, by_depth, hull

from .single_kernel import KernelFit, fit_kernel
from .weights import Hierarchy, RankOneModel, best_shares

# A share up to this counts as zero. The barrier of `best_shares` leaves much less to a node that should be out.
_ZERO_SHARE = 1e-9
# The share of a node that joins the working set. It is in effect zero, but the weights divide by it.
_NEW_SHARE = 1e-30
# After this many steps in a row without progress, rounding is taken to be the cause, and the steps end.
_PATIENCE = 8
# A step makes progress if it brings the gap below this fraction of the least so far, or lowers the objective by `tol`.
_GAP_PROGRESS = 0.9
# A quadratic form below this fraction of the sum of its terms' sizes is rounding error: some hundreds of epsilons.
_FORM_ROUNDING = 1e-13
# A step's model is optimised this many times more accurately than `tol`, so that its error does not hold up the gap.
_MODEL_ACCURACY = 10
# The fractions of a Newton step that are tried in turn. Each trial factorises an n x n matrix, so they are few.
_STEP_LENGTHS = 0.5 ** np.arange(8)
# Armijo's rule: a step must achieve this fraction of the fall that the model predicts...
_SUFFICIENT_DECREASE = 0.1
# ... but the objective may be this much higher, relatively. Near the optimum, rounding hides a step's true gain.
_OBJECTIVE_ROUNDING = 1e-9


@dataclass(frozen=True)
class Iterate:
    """A solution of the reduced problem: intercept + sum of f_w, where f_w = weights_w sum_i alpha_i k_w(x_i, .).

    Attributes
    ----------
    selected
        The share of each node that is in the function. The nodes are sorted by depth, and include all their ancestors.
    inactive_forms
        The quadratic form alpha'K_w alpha of each other node w of the working set.
    weights
        The kernel weight of each selected node.
    alpha, intercept
        The function's coefficients. Alpha is also the dual point.
    values
        The function's values at the training rows.
    objective
        The mean loss plus the penalty.
    gap_unit
        What the duality gap is relative to: the objective, less the part that only measures how far away outliers are.
    bound
        An upper bound on alpha's squared dual norm, counting only the nodes of the working set.
    """

    selected: dict[Node, float]
    inactive_forms: dict[Node, float]
    weights: Floats
    alpha: Floats
    intercept: float
    values: Floats
    objective: float
    gap_unit: float
    bound: float


class ReducedProblem:
    """The problem on a working set of nodes, with its current solution. The set can be changed between solves.

    `shares` gives the first working set and its shares, and `guess` estimates the fitted values at the training rows.
    The attribute `nodes` is the working set, sorted by depth, and `steps` counts the Newton steps of all the solves.
    """

    def __init__(
        self, kernels: GridKernels, loss: Loss, lam: float, beta: float, shares: dict[Node, float], guess: Floats
    ) -> None:
        self.kernels = kernels
        self.loss = loss
        self.lam = lam
        self.beta = beta
        self.steps = 0
        self._set_shares(shares)
        self._fit = self._fit_at(self._shares, guess)

    def set_working_set(self, nodes: set[Node]) -> None:
        """Replace the working set. Only nodes with no weight may leave, and new ones get none, so the fit stands."""
        shares = self._shares_by_node()
        self._set_shares({node: shares.get(node, _NEW_SHARE) for node in nodes})

    def solve(self, tol: float, max_steps: int) -> Iterate:
        """Take Newton steps until the duality gap on the working set is within `tol`, and return the solution.

        The steps also end if they stop making progress, or once `self.steps` reaches `max_steps`.
        """
        least_gap = np.inf
        least_objective = np.inf
        stalled_steps = 0
        while True:
            products = self.kernels.apply(self.nodes, self._fit.alpha)
            forms = np.maximum(products @ self._fit.alpha, 0)
            iterate = self._current_iterate(products, forms)
            gap = self.gap(iterate, iterate.bound)
            has_progressed = gap < _GAP_PROGRESS * least_gap or self._fit.objective < (1 - tol) * least_objective
            stalled_steps = 0 if has_progressed else stalled_steps + 1
            least_gap = min(gap, least_gap)
            least_objective = min(self._fit.objective, least_objective)
            if gap <= tol or self.steps >= max_steps or stalled_steps >= _PATIENCE:
                return iterate
            if not self._newton_step(products, forms, iterate.values, tol):
                return iterate

    def gap(self, iterate: Iterate, bound: float, scale: float = 1.0) -> float:
        """Return the relative duality gap, from 0 to 1, if alpha's squared dual norm is at most `bound`.

        The dual point is `scale` times the iterate's alpha.
        """
        if iterate.objective == 0:
            return 0.0
        residuals = scale * self.kernels.n * self.lam * iterate.alpha
        dual = self.loss.dual(residuals) - self.lam / 2 * scale**2 * bound
        return min(1.0, max(0.0, (iterate.objective - dual) / iterate.gap_unit))

    def gap_at_best_scale(self, iterate: Iterate, bound: float) -> float:
        """Return the least `gap` that shrinking alpha can give. A loose `bound` does less harm to a smaller alpha."""
        if not 0 < iterate.bound < bound < np.inf:
            return self.gap(iterate, bound)
        max_scale = min(1.0, 2 * iterate.objective / self.lam / bound)  # the dual is concave, and falls beyond this
        best = optimize.minimize_scalar(lambda fraction: self.gap(iterate, bound, max_scale * fraction), bounds=(0, 1))
        return min(float(best.fun), self.gap(iterate, bound))

    def allowed_bound(self, iterate: Iterate, tol: float) -> float:
        """Return the largest squared dual norm that keeps the gap within `tol`, but at least the iterate's bound."""
        spare_gap = max(0.0, tol - self.gap(iterate, iterate.bound))
        return iterate.bound + 2 * spare_gap * iterate.gap_unit / self.lam

    def _shares_by_node(self) -> dict[Node, float]:
        return dict(zip(self.nodes, self._shares.tolist(), strict=True))

    def _set_shares(self, shares: dict[Node, float]) -> None:
        """Make these nodes the working set, with their shares scaled to sum to 1."""
        self.nodes = by_depth(shares)
        self._shares = np.array([shares[node] for node in self.nodes]) / sum(shares.values())
        self._hierarchy = Hierarchy(self.nodes, self.beta)

    def _fit_at(self, shares: Floats, guess: Floats) -> KernelFit:
        """Return the fit with the weighted sum of kernels that these shares give. `guess` estimates its values."""
        matrix = self.kernels.matrix(self.nodes, self._hierarchy.weights(shares))
        return fit_kernel(matrix, self.loss, self.lam, guess)

    def _current_iterate(self, products: Floats, forms: Floats) -> Iterate:
        """Return the current fit as an `Iterate`, with the nodes of negligible share set to exactly zero.

        For each node w of the working set, `products` has the row K_w alpha, and `forms` has alpha'K_w alpha.
        """
        shares = self._shares_by_node()
        selected = hull(node for node, share in shares.items() if share > _ZERO_SHARE)
        is_selected = np.array([node in selected for node in self.nodes])
        weights = np.where(is_selected, self._hierarchy.weights(self._shares), 0)
        values = weights @ products + self._fit.intercept
        norm = self._hierarchy.norm(weights**2 * forms)
        forms_by_node = zip(self.nodes, forms.tolist(), strict=True)
        objective = self.loss.value(values) + self.lam / 2 * norm**2
        return Iterate(
            selected={node: share for node, share in shares.items() if node in selected},
            inactive_forms={node: form for node, form in forms_by_node if node not in selected},
            weights=weights[is_selected],
            alpha=self._fit.alpha,
            intercept=self._fit.intercept,
            values=values,
            objective=objective,
            gap_unit=objective - self.loss.outlier_part(values),
            bound=float(self._hierarchy.dual_bounds(self._shares, forms).max()),
        )

    def _rank_one_model(self, products: Floats, forms: Floats) -> RankOneModel:
        """Return the model of the objective around the current fit, from each K_w alpha and each alpha'K_w alpha."""
        # A form that is mere rounding error, as the constant kernel's is, gives no direction.
        is_significant = forms > _FORM_ROUNDING * (np.abs(products) @ np.abs(self._fit.alpha))
        scores = np.where(is_significant, np.sqrt(forms), 0)
        directions = np.divide(products, scores[:, None], out=np.zeros_like(products), where=is_significant[:, None])
        return RankOneModel(self._hierarchy.weights(self._shares), scores, self._fit.system.inverse_form(directions))

    def _newton_step(self, products: Floats, forms: Floats, values: Floats, tol: float) -> bool:
        """Move the shares towards the best shares of the rank-one model, by a backtracking line search, and refit.

        Return whether a step was found that lowers the objective enough. If not, the solution is left as it was.
        """
        model = self._rank_one_model(products, forms)
        target, gain = best_shares(self._hierarchy, model, self._shares, tol / _MODEL_ACCURACY)
        self.steps += 1
        for length in _STEP_LENGTHS:
            shares = (1 - length) * self._shares + length * target
            try:
                trial = self._fit_at(shares, values)
            except np.linalg.LinAlgError:
                continue
            required_fall = _SUFFICIENT_DECREASE * length * self.lam / 2 * max(gain, 0)
            if trial.objective <= self._fit.objective * (1 + _OBJECTIVE_ROUNDING) - required_fall:
                self._shares = shares
                self._fit = trial
                return True
        return False
