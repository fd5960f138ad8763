"""Cross-validation on one grid of kernels: paths of lambdas on any of its inputs, and the selection of those inputs."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import pandas as pd

from rkhsmetamod._arrays import Floats
from rkhsmetamod._messages import some, warn
from rkhsmetamod.core.estimators.losses import Loss
from rkhsmetamod.core.folds import Split

from .kernels import GridKernels, GridPoints
from .selection import Selection, reconcile, select_inputs
from .solver.search import ActiveSetLimits
from .tuning import Fold, walk_path

# If another grid's inputs cannot be used, it warns when that grid's error is below this share of the one reached.
# Two grids' errors always differ somewhat, so a larger share would warn often.
_MUCH_LOWER_ERROR = 0.5


@dataclass(frozen=True)
class GridValidator:
    """The grid `points` on all the rows, with the loss, the folds' rows and the values of beta to try."""

    points: GridPoints
    loss: Loss
    row_splits: list[Split]
    betas: Floats
    lambda_path: Callable[[GridPoints, float], Floats]  # gives the lambdas for a part of the grid and a beta
    stop_early: bool  # whether a path ends once its error has turned
    n_jobs: int | None
    path_progress: Callable[[], Callable[[float], None]]  # gives the function by which a new path shows its progress

    @cached_property
    def folds(self) -> list[Fold]:
        loss = self.loss
        folds = [Fold.of(self.points, loss, train, test) for train, test in self.row_splits if loss[train].has_optimum]
        if not folds:
            raise ValueError("no fold has both classes to train on; give more rows of each, or another cv")
        return folds

    def path_on(self, inputs: set[int], limits: ActiveSetLimits, stride: int) -> pd.DataFrame:
        """Return `walk_path`'s table for every `stride`-th lambda at each beta, with only these inputs."""
        points = self.points.restricted_to(inputs)
        folds = [fold.restricted_to(inputs) for fold in self.folds]
        advance = self.path_progress()

        def advance_path(betas_done: int, fraction: float) -> None:
            advance((betas_done + fraction) / len(self.betas))

        walk = partial(walk_path, folds, limits=limits, stop_early=self.stop_early, n_jobs=self.n_jobs)
        tables = [
            walk(self.lambda_path(points, beta)[::stride], beta, advance=partial(advance_path, index))
            for index, beta in enumerate(self.betas.tolist())
        ]
        return pd.concat(tables, ignore_index=True)

    def select(self, limits: ActiveSetLimits) -> Selection:
        """Return the inputs that matter on this grid."""
        all_rows = Fold(GridKernels(self.points), self.loss, self.points.positions, self.loss)
        return select_inputs(all_rows, self.folds, self.path_on, limits, self.n_jobs)

    def with_second_opinion(self, own: Selection, anova: "GridValidator", limits: ActiveSetLimits) -> Selection:
        """Return this grid's selection `own`, corrected by that of the "anova" grid. Warn if it cannot match that."""
        proposal = anova.select(limits)
        selection = reconcile(own, proposal.inputs, self.folds, self.path_on, limits)
        unused = sorted(proposal.inputs - selection.inputs)
        if unused and proposal.error < _MUCH_LOWER_ERROR * selection.error:
            warn(
                f"Column(s) {some(unused)} (counting from 0) matter, but this decomposition does not capture their "
                "effect. Use decomposition='anova', or a lower beta."
            )
        return selection
