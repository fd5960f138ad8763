"""Our solver beside skglm and adelie, where installed: the same features, to the same duality gap, on one thread.

Each solver's own tolerance is lowered until its answer meets the gap, and only that last run is timed. The peers
are handed the feature matrix. Ours starts from X, and its time includes making the features.
"""

from importlib.util import find_spec

import numpy as np
from threadpoolctl import threadpool_limits
from timing import seconds, yardstick

# isort: split
from support.problems import g_problem

from rkhsmetamod.core.anova.groups import list_groups
from rkhsmetamod.core.kernels.choice import bases_for
from rkhsmetamod.core.kernels.sample import Sample
from rkhsmetamod.inputs.laws import uniform_law
from rkhsmetamod.models.rkhs.solver.descent import Descent
from rkhsmetamod.models.rkhs.solver.gap_rule import Budget, converge
from rkhsmetamod.models.rkhs.solver.kernel_grams import KernelGrams, KernelSupplier

GAP, LEFT_OUT = 1e-6, 1e-2


class FixedGrams(KernelGrams):
    """Each group's kernel is its features, and no more."""

    def leftover(self, *_):
        return 0.0

    def supplier(self, group, block):
        return FixedSupplier(self, group, block)


class FixedSupplier(KernelSupplier):
    def refine_operator(self, *_):
        super().refine_operator("tail_sum", LEFT_OUT * self.truncations.trace)


def grams_of(X):
    bases = bases_for([uniform_law("x", 0, 1)] * X.shape[1], "matern", 1)
    return FixedGrams(Sample(bases, X), list_groups(X.shape[1], 3))


def features_of(X):
    grams, blocks = grams_of(X), []
    for group in grams.groups:
        truncations = grams.sample.truncations(group)
        pattern = truncations.first_within("tail_sum", LEFT_OUT * truncations.trace).pattern
        blocks.append(grams.sample.feature_matrix(group, pattern))
    return np.vstack(blocks).T, np.cumsum([0, *map(len, blocks)])


def gap_of(X, F, starts, y, mu, beta):
    def norms(vector):
        return np.sqrt(np.add.reduceat(vector**2, starts[:-1]))

    residual = y - F @ beta
    residual -= residual.mean()
    primal = np.mean(residual**2) + mu * norms(beta).sum()
    point = residual * min(1, len(y) * mu / (2 * norms(residual @ F).max()))
    return 1 - (2 * y @ point - point @ point) / len(y) / primal


def ours(X, F, starts, y, mu, tol):
    descent, beta = Descent(grams_of(X), y - y.mean()), np.zeros(starts[-1])
    descent.set_penalties(len(y) * mu, 0)
    converge(descent, tol, Budget(10000))
    for v in descent.sweeper.support():
        beta[starts[v] : starts[v + 1]] = descent.blocks[v].operator.products.project(descent.blocks[v].theta, 1)
    return beta


def skglm(X, F, starts, y, mu, tol):
    from skglm import GroupLasso

    return GroupLasso(np.diff(starts).tolist(), mu / 2, tol=tol, max_iter=1000, max_epochs=10000).fit(F, y).coef_


def adelie(X, F, starts, y, mu, tol):
    import adelie as ad

    options = {"penalty": np.ones(len(starts) - 1), "early_exit": False, "progress_bar": False, "tol": tol**2}
    state = ad.grpnet(F, ad.glm.gaussian(y), groups=starts[:-1], lmda_path=np.array([mu / 2]), **options)
    return state.betas[-1].toarray().ravel()


def time_to_gap(solver, *problem):
    for tol in 10.0 ** -np.arange(3, 15):
        answers = []
        time = seconds(lambda tol=tol, answers=answers: answers.append(solver(*problem, tol)))
        if gap_of(*problem, answers[0]) <= GAP:
            return time
    return np.inf


def main():
    solvers = [ours] + [peer for peer in (skglm, adelie) if find_spec(peer.__name__)]
    print(f"yardstick: {yardstick():.3f} s. Yardsticks to a gap of {GAP:g}:")
    X, y = g_problem(450, 3)
    for solver in solvers:  # skglm compiles on first use
        solver(X, *features_of(X), y, 1e-2, 1e-3)
    for n, mu in ((500, 1e-3), (1000, 3e-4), (3000, 1e-3)):
        X, y = g_problem(n, 10)
        F, starts = features_of(X)
        with threadpool_limits(1):
            times = {solver.__name__: time_to_gap(solver, X, F, starts, y, mu) for solver in solvers}
        costs = ", ".join(f"{name} {time / yardstick():.2f}" for name, time in times.items())
        print(f"n = {n}, {F.shape[1]} features, mu = {mu:g}: {costs}", flush=True)


if __name__ == "__main__":
    main()
