"""Chooses a curve's members by their leave-one-out errors, then refits the chosen ones without each fold.

Leave-one-out errors are cheap but optimistic, since the form and the hyperparameters saw every run. They only choose.
The blend's weights, its Q2 and its error bars come from the K-fold refits, in which each member is fitted afresh.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod.core.folds import Split, run_jobs
from rkhsmetamod.models.blend.stacking import stack
from rkhsmetamod.models.kriging.observations import sampled_rows

from .candidate import NEGLIGIBLE_ERROR, CurveCandidate, Member, Variants
from .components import LIKELIHOOD_ROWS
from .members import other_members, plain
from .runs import CurveRuns

_MOST_CHOSEN = 2  # a third costs half as much again, and gained little
_WORTH_JOINING = 0.9  # a member joins only if it leaves less than this share of the squared error, to repay its cost
_CHOOSING_PROGRESS = 0.25  # the part of the progress bar that stands for choosing; the refits take the rest


@dataclass(frozen=True)
class CurveValidation:
    """The fits of the chosen members. Each list of fits has an entry for each of them, the best first."""

    candidates: list[CurveCandidate]  # the fits by which they were chosen
    whole: list[Variants]  # the fits to all the runs
    refits: list[list[Variants]]  # for each fold, the fits to the runs outside it


def choose_and_refit(
    runs: CurveRuns, folds: Sequence[Split], n_jobs: int | None, advance: Callable[[float], None]
) -> CurveValidation:
    """Choose the members, and fit each to all the runs and to each fold's training runs. `advance` shows progress."""
    sample = runs[sampled_rows(len(runs.values), LIKELIHOOD_ROWS)]
    members: list[Member] = [plain]
    candidates = [plain(sample)]
    if np.sum(candidates[0].left_out_errors() ** 2) > NEGLIGIBLE_ERROR * len(sample.values):
        members += other_members(runs)
        for candidate in run_jobs(partial(_fit_candidate, sample), members[1:], n_jobs):
            candidates.append(candidate)
            advance(_CHOOSING_PROGRESS * len(candidates) / len(members))
    chosen = _forward_selection(np.column_stack([candidate.left_out_errors().ravel() for candidate in candidates]))

    training_sets = [np.arange(len(runs.values)), *(train for train, _ in folds)]
    sample_is_whole = len(sample.values) == len(runs.values)
    jobs = [(members[i], 0, candidates[i] if sample_is_whole else None) for i in chosen]
    jobs += [(members[i], number, None) for number in range(1, len(training_sets)) for i in chosen]
    fits: list[Variants] = []
    for fit in run_jobs(partial(_fit_variants, runs, training_sets), jobs, n_jobs):
        fits.append(fit)
        advance(_CHOOSING_PROGRESS + (1 - _CHOOSING_PROGRESS) * len(fits) / len(jobs))
    whole, *refits = (fits[start : start + len(chosen)] for start in range(0, len(jobs), len(chosen)))
    return CurveValidation([candidates[i] for i in chosen], whole, refits)


def _fit_candidate(runs: CurveRuns, member: Member) -> CurveCandidate:
    """Apply a member to the runs. It has a name of its own so that the job can be sent to another process."""
    return member(runs)


def _fit_variants(
    runs: CurveRuns, training_sets: Sequence[Indices], job: tuple[Member, int, CurveCandidate | None]
) -> Variants:
    """Do one job: a member, the number of its training set, and its candidate for that set if there is one already."""
    member, number, candidate = job
    if candidate is None:
        candidate = member(runs[training_sets[number]])
    return candidate.variants(seed=number)


def _forward_selection(errors: Floats) -> list[int]:
    """Return the number of the best member, then of whichever lowers the blend's error most, if that is enough.

    `errors` has a column for each member.
    """

    def blended_error(members: list[int]) -> float:
        return float(np.sum((errors[:, members] @ stack(errors[:, members])) ** 2))

    n_members = errors.shape[1]
    chosen = [int(np.argmin(np.sum(errors**2, axis=0)))]
    while len(chosen) < min(_MOST_CHOSEN, n_members):
        best = min(([*chosen, i] for i in range(n_members) if i not in chosen), key=blended_error)
        if blended_error(best) >= _WORTH_JOINING * blended_error(chosen):
            break
        chosen = best
    return chosen
