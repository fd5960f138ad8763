"""The warning, in plain words, that the runs do not cover the input laws."""

import numpy as np

from rkhsmetamod._arrays import Floats, Group
from rkhsmetamod._messages import some
from rkhsmetamod._remedies import ADD_RUNS
from rkhsmetamod.inputs.laws import InputLaw, Laws, show_range

_MOST_FACTS = 4  # a longer warning would not be read
_MOST_EXAMPLES = 3  # within one fact
_FEW_VALUES = 8  # the blind spots' polynomials reach this degree, so so few values are themselves the cause
_RUNS_AN_INPUT = 10  # the usual rule of thumb for a first design


def is_due_to(tie: set[int], terms: list[Group]) -> bool:
    """Whether the dependence among the inputs `tie` explains why these terms are aliased.

    It does if the terms hold no other input, or if they all hold the same other inputs.
    """
    outside = {frozenset(group) - tie for group in terms}
    return outside == {frozenset()} or (len(outside) == 1 and len(terms) > 1)


def blind_spot_warning(aliases: list[list[Group]], laws: Laws, positions: Floats) -> str:
    """Return the warning. `aliases` has, for each blind direction, the terms that it is made of."""
    lone_inputs = sorted({terms[0][0] for terms in aliases if len(terms) == len(terms[0]) == 1})
    others = [terms for terms in aliases if not set(lone_inputs) & _inputs_of(terms)]
    pairs = sorted({tuple(sorted(_inputs_of(terms))) for terms in others if len(_inputs_of(terms)) == 2})
    wider = sorted((terms for terms in others if len(_inputs_of(terms)) > 2), key=lambda terms: sum(map(len, terms)))

    def label(group: Group, joint: str = ":") -> str:
        return joint.join(laws[a].name for a in group)

    facts = []
    if wider:
        effects = some(dict.fromkeys(" or ".join(map(label, terms)) for terms in wider), _MOST_EXAMPLES)
        facts.append(f"some effects cannot be told apart ({effects})")
    if pairs:
        names = some((label(pair, " and ") for pair in pairs), _MOST_EXAMPLES).replace(", ", "; ")
        facts.append(
            f"some combinations of values were never run ({names}), so how those inputs act together is unseen"
        )
    facts += dict.fromkeys(_gap_in_one_input(laws[a], positions[:, a]) for a in lone_inputs)
    listed = "; ".join(facts[:_MOST_FACTS])
    if len(facts) > _MOST_FACTS:
        listed += f"; and likewise {len(facts) - _MOST_FACTS} more input(s)"
    return (
        f"The runs do not cover the input laws: {listed}. Q2 cannot show this, so the intervals allow for it. "
        f"{ADD_RUNS}; n = {_RUNS_AN_INPUT * len(laws)} more is a good start. "
        "Or declare only the ranges and levels that were run."
    )


def _inputs_of(terms: list[Group]) -> set[int]:
    return set().union(*terms)


def _gap_in_one_input(law: InputLaw, column: Floats) -> str:
    """Return a clause that says how this input's runs, at the positions `column`, fail to cover its law."""
    seen = np.unique(column.round(9))
    if len(seen) == 1:
        return f"{law.name} never varies"
    if law.is_listed:
        counts = np.sum(np.abs(column - law.measure.nodes[:, None]) < 1e-6, axis=1)
        return f"{law.name} has {counts.min()} run(s) at {law.values(law.measure.nodes)[np.argmin(counts)]}"
    if len(seen) <= _FEW_VALUES:
        return f"{law.name} takes only {len(seen)} values"
    # Gaps are measured in probability. The first and the last are the tails beyond the runs.
    widest = int(np.argmax(np.diff(np.r_[0, law.measure.ranks(seen), 1])))
    if 0 < widest < len(seen):
        return f"{law.name} has no run within {show_range(*law.values(seen[widest - 1 : widest + 1]))}"
    return f"{law.name} was run only on {show_range(*law.values(seen[[0, -1]]))}"
