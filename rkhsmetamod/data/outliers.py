"""Finds values that are likely mistakes: failure codes and outliers. Nothing is left out here."""

import re

import numpy as np

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._messages import some
from rkhsmetamod.inputs.repeated_values import without_copies

_MOST_CODES = 6  # on one side of the results
_NEIGHBOURS = 10  # a gap that is wider than the span of this many values beside it ...
_CODE_GAP = 2.0  # ... by this factor, has a chance of 3^-9 at a floor that runs approach
_FEW = 8  # fewer distinct values show nothing of a tail
_TAIL = 20  # values from which a tail's length is judged
_CHANCE = 2e-3  # of so wide a gap in a power-law tail; the lighter tails of most simulators give it far less often
_DWARFS = 7.0  # times the next error; the corners of long-tailed simulators reach 5 in three tables of a thousand
_UNFORESEEN = 3.0  # is enough for a run that was predicted to be ordinary, as such corners are not
_SLIPPED = 2.0  # is enough where moving the decimal point would make the error an ordinary one
_REMEDY = "correct it, or blank it and pass dropna=True (--dropna)"


def suspect_outputs(y: Floats, rows: np.ndarray, predicted: Floats) -> list[str]:
    """Warnings of failure codes and outliers. `rows` labels the runs, and `predicted` is from cross-validation."""
    values, where, counts = np.unique(y, return_inverse=True, return_counts=True)
    counts = without_copies(counts)
    is_far = _far_off(values, counts)
    is_code = np.zeros(len(values), bool)
    for at in np.flatnonzero(is_far):
        is_code[at] = np.sum(where == at) > 1 and (counts[at] > 1 or _looks_like_code(values[at]))
    rows, others, messages = np.asarray(rows), values[~is_far], []
    rest = f"the other runs give {others[0]:.4g} to {others[-1]:.4g}"
    if is_code.any():
        found = " and ".join(f"{_exact(values[at])} in {np.sum(where == at)} runs" for at in np.flatnonzero(is_code))
        codes = [_exact(value) for value in values[is_code]]
        argument = codes[0] if len(codes) == 1 else f"[{', '.join(codes)}]"
        flags = " ".join(f"--missing={code}" for code in codes)
        messages.append(
            f"The output is exactly {found}, while {rest}. That is likely a failure code, and the indices then "
            f"describe the failures. If so, leave those runs out with missing={argument} and dropna=True "
            f"({flags} --dropna)."
        )
    if len(lone := np.flatnonzero((is_far & ~is_code)[where])):
        found = some(f"{y[at]:.6g} in row {rows[at]}" for at in lone)
        messages.append(
            f"The output is {found}, while {rest}. One such run can decide the indices. If it is a mistake or a "
            f"failure, {_REMEDY}; if it is real, add runs near it."
        )
    # What is far off spoils the other runs' predictions, so their errors say nothing.
    if not messages and len(lone := _mispredicted(y, predicted)):
        found = some(f"{y[at]:.6g} in row {rows[at]} (predicted: {predicted[at]:.4g})" for at in lone)
        messages.append(
            f"The output is {found}, and all other runs are predicted far better. If it is a mistake, such as a "
            f"slipped decimal point, {_REMEDY}; if it is real, add runs near it."
        )
    return messages


def suspect_input(name: str, column: Floats, rows: np.ndarray) -> list[str]:
    """A warning of lone values that stand far off. An inferred law would stretch to hold them."""
    values, where, counts = np.unique(column, return_inverse=True, return_counts=True)
    counts = without_copies(counts)
    is_far = _far_off(values, counts) & (counts == 1)
    if not is_far.any():
        return []
    found = some(f"{column[at]:.6g} in row {np.asarray(rows)[at]}" for at in np.flatnonzero(is_far[where]))
    low, high = values[~is_far][[0, -1]]
    return [
        f"The input {name} is {found}, while the other runs have {low:.4g} to {high:.4g}. If that is a mistake, "
        "correct it; if it is real, declare the input's law."
    ]


def _exact(value: float) -> str:
    """Short, but with every digit that `missing` needs to match it."""
    return f"{value:g}" if float(f"{value:g}") == value else repr(float(value))


def _looks_like_code(value: float) -> bool:
    """-1, a row of nines, or a round stand-in for infinity."""
    return bool(re.fullmatch(r"-1|-9+(\.9+)?|9{3,}(\.9+)?|-?1e\+\d+", f"{value:.7g}")) or abs(value) > 1e38


def _far_off(values: Floats, counts: Indices) -> np.ndarray:
    """Which of the ascending distinct values stand apart. They are peeled off, since the farthest hide the next."""
    low, high = 0, len(values)
    while True:
        before = low, high
        high -= _apart(values[low:high], counts[low:high], 1)
        low += _apart(-values[low:high][::-1], counts[low:high][::-1], -1)
        low += _negative_codes(values[low:high], counts[low:high])
        if (low, high) == before:
            return (np.arange(len(values)) < low) | (np.arange(len(values)) >= high)


def _apart(values: Floats, counts: Indices, sign: int) -> int:
    """How many of the largest values stand apart from the rest. They are the outputs times `sign`."""
    usual, few = np.median(counts), max(3, 0.03 * counts.sum())  # more are a second regime
    values = values / 4  # so that no difference overflows
    for size in range(1, min(len(values) - 1, 2 * _TAIL)):
        rest, outer = values[:-size], values[-size:]
        gap, span = outer[0] - rest[-1], rest[-1] - rest[0]
        if gap < 0.05 * span:  # a code so near the results would not move the indices
            continue
        are_known = np.array([_looks_like_code(4 * sign * value) for value in outer])
        are_codes = (counts[-size:] > usual) | (are_known & (counts[-size:] > 1))
        n_lone = counts[-size:][~are_codes].sum()
        if n_lone > few and gap / 1e6 < span:  # but no regime lies a million spans away
            continue
        if len(rest) < _FEW:  # levels, such as 0 and 1, may be spaced in any way
            is_apart = gap / (20 if are_known.all() else 1e4) > span and counts[:-size].sum() >= _FEW > size
        elif are_codes[0] and are_codes.sum() <= _MOST_CODES:
            is_apart = _is_beyond_edge(rest, outer[0], bool(are_known[0]))
        else:
            is_apart = gap / 2 > span and _is_beyond_tail(rest, outer[0])
        if is_apart:
            return size
    return 0


def _is_beyond_edge(rest: Floats, value: float, is_known: bool) -> bool:
    """Whether the runs stop well short of a repeated value. At a floor or a ceiling they come ever closer."""
    near = rest[-_NEIGHBOURS:]
    factor = _CODE_GAP ** ((_NEIGHBOURS / len(near)) ** 2) / (2 if is_known else 1)
    if (value - near[-1]) / factor < near[-1] - near[0]:
        return False
    # Outputs over many decades approach a ceiling in ratios.
    return bool(is_known or near[0] <= 0 or np.log(value) - np.log(near[-1]) > np.log(near[-1]) - np.log(near[0]))


def _is_beyond_tail(rest: Floats, value: float) -> bool:
    """Whether even a power law through the largest of the rest would hardly reach the value."""
    size, centre = min(_TAIL, max(3, len(rest) // 4)), rest[(len(rest) - 1) // 4]
    logs = np.log(np.r_[rest[-size - 1 :], value] - centre)
    return bool(logs[-1] - logs[-2] > (_CHANCE ** (-1 / size) - 1) * (logs[:-1] - logs[0]).sum())


def _negative_codes(values: Floats, counts: Indices) -> int:
    """How many negative whole numbers there are, if the other outputs are never negative. They need no gap."""
    codes, rest = values[values < 0], values[values >= 0]
    if not 0 < len(codes) <= _MOST_CODES or len(rest) < _FEW or (codes != codes.round()).any():
        return 0
    are_known = all(map(_looks_like_code, codes))
    if np.mean(rest == rest.round()) < 0.5:
        return len(codes) if are_known or counts[: len(codes)].max() > 1 else 0
    # Whole numbers may just tail off at -1, which is then rarer than 0 and 1.
    return len(codes) if are_known and counts[len(codes) - 1] > max(1, *counts[len(codes) :][:2]) else 0


def _mispredicted(y: Floats, predicted: Floats) -> Indices:
    """The few runs whose errors dwarf all the others'."""
    errors = np.abs(y - predicted)
    sizes, firsts = np.unique(errors, return_index=True)
    # Among a few levels, such as 0 and 1, a run on the wrong side of a jump is no mistake.
    if len(sizes) < _TAIL or len(np.unique(y)) < _FEW or not np.isfinite(sizes[-1]):
        return np.zeros(0, np.intp)
    centre, ordinary = np.median(y), np.quantile(sizes, 0.95)
    floor = 0.05 * np.abs(y - centre).mean()  # an error that dwarfs only tiny ones moves no index
    for size in (3, 2, 1):
        worst, following = firsts[-size:], sizes[-size - 1]
        ratio = sizes[-size] / max(following, floor)
        if ratio <= _SLIPPED:
            continue
        is_unforeseen = (errors[worst] > _UNFORESEEN * np.abs(predicted[worst] - centre)).all()
        repaired = np.abs(y[worst, None] * 10.0 ** np.array([-3, -2, -1, 1, 2, 3]) - predicted[worst, None]).min(axis=1)
        is_slip = (repaired < np.minimum(ordinary, 0.2 * np.abs(predicted[worst]))).all()
        if is_slip or ratio > (_UNFORESEEN if is_unforeseen and size == 1 else _DWARFS):
            return np.flatnonzero(errors >= sizes[-size])
    return np.zeros(0, np.intp)
