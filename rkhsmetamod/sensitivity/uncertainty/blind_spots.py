"""What the design's blind spots may hide: its doubt about the indices, and a warning in plain words."""

from collections.abc import Sequence

import numpy as np

from rkhsmetamod._arrays import Floats, Group
from rkhsmetamod._messages import some
from rkhsmetamod._remedies import ADD_RUNS
from rkhsmetamod.core.blind_spots import BlindSpots
from rkhsmetamod.core.function import FittedFunction, UnlistedTerms
from rkhsmetamod.core.posterior import TermErrors
from rkhsmetamod.inputs.laws import InputLaw, Laws, show_range

_PRIORS, _POINTS = 400, 4096
_PER_PRIOR = 5  # a prior costs a QR factorisation, and an interval's ends need more draws than there are priors
_TERM_SPREAD, _FEATURE_SPREAD = 4.0, 1.0  # of the log variances: a few terms hold nearly all of a simulator's
_HIDDEN = (1e-3, 0.1, 8.0)  # the unseen variance over the seen, at the bottom, the lower quartile and the top


def hidden_draws(spots: BlindSpots, function: FittedFunction, variance: float, grids: Sequence[Floats]) -> TermErrors:
    """Functions that agree with the fit on every run. Each has a sparse prior of its own, which hands the effects
    that the runs confuse to one term or another, and adds effects that they cannot see at all.
    """
    rng, positions = np.random.RandomState(0), spots.frame.outer(spots.axes.sample(_POINTS)[0])
    fitted = (function.predict(positions) - function.terms.intercept) @ spots.values(positions) / _POINTS
    owners, blind = spots.frame.outer_groups(spots.features.groups), spots.directions
    groups = [group for group in dict.fromkeys(owners) if group]
    members = np.array([[owner == group for group in groups] for owner in owners], dtype=float)
    by_prior = np.empty((_PRIORS if blind.shape[1] < 100 else _PRIORS // 4, _PER_PRIOR, len(fitted)))
    for moves in by_prior:
        logs = _TERM_SPREAD * members @ rng.standard_normal(len(groups)) + _FEATURE_SPREAD * rng.randn(len(fitted))
        root = spots.root(priors := spots.priors * np.exp(logs))
        # Drawn in the features and then projected: the blind directions' own basis depends on rounding.
        hidden = rng.standard_normal(moves.shape) / np.sqrt(priors) @ root @ root.T
        ranks = (np.arange(_PER_PRIOR) + rng.rand(_PER_PRIOR)) / _PER_PRIOR
        wanted = variance * np.exp(np.interp(ranks, [0, 0.25, 1], np.log(_HIDDEN)))
        hidden *= np.sqrt(wanted / np.sum(hidden**2 @ members, axis=1))[:, None]
        moves[:] = np.sqrt(spots.severity) * (hidden - root @ (fitted / priors @ root))
    moves = by_prior.reshape(-1, len(fitted))
    sizes = dict(zip(function.terms.groups, function.terms.variances, strict=True))
    amplitudes = np.sqrt(np.maximum([sizes.get(group, 0.0) for group in groups], fitted**2 @ members) + 1e-300)
    along, effects = moves * fitted @ members / amplitudes, []
    thinned = moves[:: _PER_PRIOR + 1]  # the effects' grids cost memory; this stride visits every rank
    for a, grid in enumerate(grids):
        positions, main = np.zeros((len(grid), len(grids))), [owner == (a,) for owner in owners]
        positions[:, a] = grid
        effects.append(thinned[:, main] @ spots.values(positions)[:, main].T)
    return TermErrors(
        groups, along, np.maximum(moves**2 @ members - along**2, 0), UnlistedTerms.none(len(grids)), effects
    )


def is_due_to(tie: set[int], terms: list[Group]) -> bool:
    """Whether the confused terms hold tied inputs, and differ in no others."""
    outside = {frozenset(group) - tie for group in terms}
    return outside == {frozenset()} or (len(outside) == 1 < len(terms))


def unseen_warning(confusions: list[list[Group]], laws: Laws, positions: Floats) -> str:
    """`confusions` has the terms that each blind direction holds."""
    alone = sorted({terms[0][0] for terms in confusions if len(terms) == len(terms[0]) == 1})
    others = [terms for terms in confusions if not set(alone) & set().union(*terms)]
    facts = list(dict.fromkeys(_of_one_input(laws[a], positions[:, a]) for a in alone))

    def named(group: Group) -> str:
        return ":".join(laws[a].name for a in group)

    if tied := {tuple(sorted(inputs)) for terms in others if len(inputs := set().union(*terms)) == 2}:
        pairs = some((" and ".join(laws[a].name for a in pair) for pair in sorted(tied)), 3).replace(", ", "; ")
        facts.insert(
            0, f"some combinations of values were never run ({pairs}), so how those inputs act together is unseen"
        )
    if aliased := sorted((terms for terms in others if len(set().union(*terms)) > 2), key=lambda t: sum(map(len, t))):
        effects = some(dict.fromkeys(" or ".join(map(named, terms)) for terms in aliased), 3)
        facts.insert(0, f"some effects cannot be told apart ({effects})")
    listed = "; ".join(facts[:4]) + (f"; and likewise {len(facts) - 4} more input(s)" if len(facts) > 4 else "")
    return (
        f"The runs do not cover the input laws: {listed}. Q2 cannot show this, so the intervals allow for it. "
        f"{ADD_RUNS}; n = {10 * len(laws)} more is a good start. Or declare only the ranges and levels that were run."
    )


def _of_one_input(law: InputLaw, column: Floats) -> str:
    seen = np.unique(column.round(9))
    if len(seen) == 1:
        return f"{law.name} never varies"
    if law.is_listed:
        counts = np.sum(np.abs(column - law.measure.nodes[:, None]) < 1e-6, axis=1)
        return f"{law.name} has {counts.min()} run(s) at {law.values(law.measure.nodes)[np.argmin(counts)]}"
    gaps = np.diff(np.r_[0, law.measure.ranks(seen), 1])
    if len(seen) <= 8:
        return f"{law.name} takes only {len(seen)} values"
    if 0 < (widest := int(np.argmax(gaps))) < len(seen):
        return f"{law.name} has no run within {show_range(*law.values(seen[widest - 1 : widest + 1]))}"
    return f"{law.name} was run only on {show_range(*law.values(seen[[0, -1]]))}"
