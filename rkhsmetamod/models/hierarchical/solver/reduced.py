"""Hierarchical kernel learning on a listed set of nodes: Newton's method on the kernels' shares."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from rkhsmetamod._arrays import Floats
from rkhsmetamod.core.estimators.losses import Loss
from rkhsmetamod.models.hierarchical.kernels import GridKernels
from rkhsmetamod.models.hierarchical.nodes import Node, by_depth, hull

from .single_kernel import KernelFit, fit_kernel
from .weights import Hierarchy, RankOneModel, best_shares

_ZERO_SHARE = 1e-9  # the barrier leaves less than this to a node that is out
_NEW_SHARE = 1e-30  # in effect zero, but the weights divide by it
_PATIENCE = 8  # steps without a smaller gap or objective, after which rounding is to blame


@dataclass(frozen=True)
class Iterate:
    """A function, with f_w = weights_w sum_i alpha_i k_w(x_i, .) on the `selected` nodes, and its dual point alpha.

    `bound` is at least alpha's squared dual norm on the listed nodes.
    """

    selected: dict[Node, float]  # each one's share
    idle: dict[Node, float]  # alpha'K_w alpha, for the other listed nodes
    weights: Floats
    alpha: Floats
    intercept: float
    values: Floats
    objective: float
    bound: float


class ReducedProblem:
    """Minimises mean loss + lam (sum_v beta^depth(v) |f_D(v)|)^2 / 2 with all but the listed nodes at zero."""

    def __init__(
        self, kernels: GridKernels, loss: Loss, lam: float, beta: float, shares: dict[Node, float], guess: Floats
    ) -> None:
        self.kernels, self.loss, self.lam, self.beta = kernels, loss, lam, beta
        self.steps = 0
        self._list(shares)
        self._fit = self._fit_at(self._shares, guess)

    def relist(self, nodes: set[Node]) -> None:
        """Nodes that come or go have no weight, so the fit stands."""
        shares = dict(zip(self.nodes, self._shares.tolist(), strict=True))
        self._list({node: shares.get(node, _NEW_SHARE) for node in nodes})

    def solve(self, tol: float, max_steps: int) -> Iterate:
        least_gap, least_objective, stale = np.inf, np.inf, 0
        while True:
            products = self.kernels.apply(self.nodes, self._fit.alpha)
            energies = np.maximum(products @ self._fit.alpha, 0)
            iterate = self._iterate(products, energies)
            gap = self.gap(iterate, iterate.bound)
            stale = 0 if gap < 0.9 * least_gap or self._fit.objective < (1 - tol) * least_objective else stale + 1
            least_gap, least_objective = min(gap, least_gap), min(self._fit.objective, least_objective)
            if gap <= tol or self.steps >= max_steps or stale >= _PATIENCE:
                return iterate
            if not self._step(products, energies, iterate.values, tol):
                return iterate

    def gap(self, iterate: Iterate, bound: float, scale: float = 1.0) -> float:
        """The relative duality gap at scale * alpha, if alpha's squared dual norm is at most `bound`."""
        pull = scale * self.kernels.n * self.lam * iterate.alpha
        dual = self.loss.dual(pull) - self.lam / 2 * scale**2 * bound
        return min(1.0, max(0.0, 1 - dual / iterate.objective)) if iterate.objective else 0.0

    def least_gap(self, iterate: Iterate, bound: float) -> float:
        """A loose bound does less harm once alpha is shrunk."""
        if not 0 < iterate.bound < bound < np.inf:
            return self.gap(iterate, bound)
        most = min(1.0, 2 * iterate.objective / self.lam / bound)  # the dual is concave, and falls beyond this
        best = optimize.minimize_scalar(lambda share: self.gap(iterate, bound, most * share), bounds=(0, 1))
        return min(float(best.fun), self.gap(iterate, bound))

    def allowed_bound(self, iterate: Iterate, tol: float) -> float:
        """The largest squared dual norm that keeps the gap within `tol`."""
        spare = max(0.0, tol - self.gap(iterate, iterate.bound))
        return iterate.bound + 2 * spare * iterate.objective / self.lam

    def _list(self, shares: dict[Node, float]) -> None:
        self.nodes = by_depth(shares)
        self._shares = np.array([shares[node] for node in self.nodes]) / sum(shares.values())
        self._hierarchy = Hierarchy(self.nodes, self.beta)

    def _fit_at(self, shares: Floats, guess: Floats) -> KernelFit:
        return fit_kernel(self.kernels.matrix(self.nodes, self._hierarchy.weights(shares)), self.loss, self.lam, guess)

    def _iterate(self, products: Floats, energies: Floats) -> Iterate:
        shares, fit = dict(zip(self.nodes, self._shares.tolist(), strict=True)), self._fit
        selected = hull(node for node, share in shares.items() if share > _ZERO_SHARE)
        kept = np.array([node in selected for node in self.nodes])
        weights = self._hierarchy.weights(self._shares) * kept
        values = weights @ products + fit.intercept
        objective = self.loss.value(values) + self.lam / 2 * self._hierarchy.norm(weights**2 * energies) ** 2
        bound = float(self._hierarchy.burdens(self._shares, energies).max())
        shares = {node: share for node, share in shares.items() if node in selected}
        idle = {
            node: energy for node, energy in zip(self.nodes, energies.tolist(), strict=True) if node not in selected
        }
        return Iterate(shares, idle, weights[kept], fit.alpha, fit.intercept, values, objective, bound)

    def _step(self, products: Floats, energies: Floats, values: Floats, tol: float) -> bool:
        """Whether a step that lowers the objective was found."""
        fit = self._fit
        # An energy that is mere rounding, as the constant kernel's is, gives no direction.
        real = energies > 1e-13 * (np.abs(products) @ np.abs(fit.alpha))
        scores = np.sqrt(energies) * real
        directions = np.divide(products, scores[:, None], out=np.zeros_like(products), where=real[:, None])
        model = RankOneModel(self._hierarchy.weights(self._shares), scores, fit.system.inverse_form(directions))
        target, gain = best_shares(self._hierarchy, model, self._shares, tol / 10)
        self.steps += 1
        for length in 0.5 ** np.arange(8):
            shares = (1 - length) * self._shares + length * target
            try:
                trial = self._fit_at(shares, values)
            except np.linalg.LinAlgError:
                continue
            if trial.objective <= fit.objective * (1 + 1e-9) - 0.05 * length * self.lam * max(gain, 0):
                self._shares, self._fit = shares, trial
                return True
        return False
