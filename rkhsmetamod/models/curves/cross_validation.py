"""Chooses among the members by leaving out one run, then fits the chosen ones afresh without each fold."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod.core.folds import Split, run_jobs
from rkhsmetamod.models.blend.stacking import stack
from rkhsmetamod.models.kriging.observations import sampled_rows

from .components import LIKELIHOOD_ROWS
from .member import CurveCandidate, Curves, Member, Variants
from .members import other_members, plain

_EXACT = 1e-5  # of the variance. Where plain components leave no more, nothing else is tried
_MOST_CHOSEN = 2  # a third costs half as much again, and gained little
_WORTH_JOINING = 0.9  # of the squared error, that must remain with one more member
_CHOOSING = 0.25  # of the time


@dataclass(frozen=True)
class CurveValidation:
    """`whole` and each row of `refits`, which lacks one fold, have an entry for each of `candidates`."""

    candidates: list[CurveCandidate]
    whole: list[Variants]
    refits: list[list[Variants]]


def run_trials(
    runs: Curves, folds: Sequence[Split], n_jobs: int | None, advance: Callable[[float], None]
) -> CurveValidation:
    sample = runs[sampled_rows(len(runs.values), LIKELIHOOD_ROWS)]
    members: list[Member] = [plain]
    candidates = [plain(sample)]
    if np.sum(candidates[0].left_out_errors() ** 2) > _EXACT * len(sample.values):
        members += other_members(runs)
        for candidate in run_jobs(partial(_candidate, sample), members[1:], n_jobs):
            candidates.append(candidate)
            advance(_CHOOSING * len(candidates) / len(members))
    chosen = _chosen(np.column_stack([candidate.left_out_errors().ravel() for candidate in candidates]))
    is_whole, rows = len(sample.values) == len(runs.values), [np.arange(len(runs.values)), *(fold[0] for fold in folds)]
    jobs = [(members[i], number, candidates[i] if is_whole else None) for number in range(len(rows)) for i in chosen]
    fits: list[Variants] = []
    for fit in run_jobs(partial(_variants, runs, rows), jobs, n_jobs):
        fits.append(fit)
        advance(_CHOOSING + (1 - _CHOOSING) * len(fits) / len(jobs))
    whole, *refits = (fits[start : start + len(chosen)] for start in range(0, len(jobs), len(chosen)))
    return CurveValidation([candidates[i] for i in chosen], whole, refits)


def _candidate(runs: Curves, member: Member) -> CurveCandidate:
    return member(runs)


def _variants(runs: Curves, rows: Sequence[Indices], job: tuple[Member, int, CurveCandidate | None]) -> Variants:
    member, number, whole = job
    return (whole if whole and not number else member(runs[rows[number]])).variants(seed=number)


def _chosen(errors: Floats) -> list[int]:
    """The best member, and whichever then lowers the error most. `errors` has a column for each."""

    def left(members: list[int]) -> float:
        return float(np.sum((errors[:, members] @ stack(errors[:, members])) ** 2))

    chosen = [int(np.argmin(np.sum(errors**2, axis=0)))]
    while len(chosen) < min(_MOST_CHOSEN, errors.shape[1]):
        best = min(([*chosen, i] for i in range(errors.shape[1]) if i not in chosen), key=left)
        if left(best) >= _WORTH_JOINING * left(chosen):
            break
        chosen = best
    return chosen
