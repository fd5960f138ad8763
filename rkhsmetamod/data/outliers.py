"""Find values that are likely mistakes: failure codes such as -999, outliers, and slipped decimal points.

The distinct values are sorted, and the extreme ones are peeled off while a gap separates them from the rest.
A repeated value must lie beyond the edge that the other runs approach, since a true floor or ceiling also repeats.
A lone value must lie beyond the reach of even a power-law tail. If nothing stands apart, the errors of cross-validation
are searched for a run that dwarfs the others. The functions return warnings, and leave nothing out.
"""

import re

import numpy as np

from rkhsmetamod._arrays import Floats, Indices
from rkhsmetamod._messages import some
from rkhsmetamod.inputs.repeated_values import without_copies

# The most distinct failure codes on one side of the results. More repeated values are taken for levels of the output.
_MOST_CODES = 6
# A magnitude above this is about the largest number in single precision, which programs write for infinity.
_HUGE = 1e38
# Fewer distinct values than this show nothing of a tail.
_FEW_VALUES = 8

# A gap below this share of the other values' span is passed over: a code so near would not move the indices.
_LEAST_GAP = 0.05
# More lone values beyond a gap than both this number and this share of the runs are a second regime, not mistakes,
_MOST_LONE = 3
_MOST_LONE_SHARE = 0.03
# unless the gap is this many times the others' span, where no regime lies.
_ABSURD_GAP = 1e6
# A few levels, such as 0 and 1, may be spaced in any way. So beside them a gap must be this many times their span,
_LEVELS_GAP = 1e4
# or this many if the value looks like a code.
_LEVELS_CODE_GAP = 20

# A repeated value is beyond the edge if its gap is wider than the span of this many values beside it,
_NEIGHBOURS = 10
# by this factor. At a floor that the runs approach, so wide a gap has a chance of 3^-9.
_EDGE_GAP = 2.0

# A lone value's gap must be this many times the others' span, before the test of the tail is even tried.
_LONE_GAP = 2
# The most values from which a tail's length is judged. More would be steadier, but reach into the bulk.
_TAIL_VALUES = 20
# The chance of a false alarm in a power-law tail. The lighter tails of most simulators give one far less often.
_TAIL_CHANCE = 2e-3

# An error stands out if it is this many times the next. The corners of long-tailed simulators reach 5 in three tables
# of a thousand.
_DWARFING_RATIO = 7.0
# This ratio is enough for a single run that was predicted to be ordinary, as such corners are not.
_UNFORESEEN_RATIO = 3.0
# This one is enough where moving the decimal point would make the error an ordinary one.
_SLIP_RATIO = 2.0
# The most runs that are named for their errors. More poorly predicted runs are a weakness of the fit.
_MOST_MISPREDICTED = 3
# An error that dwarfs only tiny ones moves no index. So the next counts as at least this share of y's mean deviation.
_LEAST_ERROR = 0.05
# The powers of ten by which a decimal point may have slipped.
_SLIPS = np.array([-3, -2, -1, 1, 2, 3])
# Once the slip is undone, the error must be below this quantile of all errors, and this share of the prediction.
# Looser limits would explain more outliers as slips, some of them by chance.
_ORDINARY_QUANTILE = 0.95
_REPAIRED_SHARE = 0.2

# The curves' lowest or highest values are only examined if they span this share of the curves' whole range. Extremes
# that differ less are a floor or a ceiling, whose ripples are no outliers.
_TELLING_SPAN = 0.5

# In standard deviations of an input. Among 50 normal values, the largest is so far beyond the next 3 times in 10.
_FAR_BEYOND = 0.5

_REMEDY = "correct it, or blank it and pass dropna=True (--dropna)"


def suspect_outputs(y: Floats, rows: np.ndarray, predicted: Floats) -> list[str]:
    """Return warnings of failure codes and outliers in y.

    `rows` labels the runs, and `predicted` has each run's prediction in cross-validation.
    """
    rows = np.asarray(rows)
    values, value_of_run, run_counts = np.unique(y, return_inverse=True, return_counts=True)
    counts = without_copies(run_counts)
    is_far = _far_off(values, counts)
    if not is_far.any():  # a value that is far off spoils the other runs' predictions, so the errors would say nothing
        return _mispredicted_warnings(y, rows, predicted)

    is_code = np.zeros(len(values), bool)
    for i in np.flatnonzero(is_far):
        # A value that repeats only because the whole table was pasted twice must also look like a code.
        is_code[i] = run_counts[i] > 1 and (counts[i] > 1 or _looks_like_code(values[i]))
    others = values[~is_far]
    rest = f"the other runs give {others[0]:.4g} to {others[-1]:.4g}"
    messages = []
    if is_code.any():
        messages.append(_code_warning(values[is_code], run_counts[is_code], rest))
    outlying_runs = np.flatnonzero((is_far & ~is_code)[value_of_run])
    if len(outlying_runs):
        found = some(f"{y[run]:.6g} in row {rows[run]}" for run in outlying_runs)
        messages.append(
            f"The output is {found}, while {rest}. One such run can decide the indices. If it is a mistake or a "
            f"failure, {_REMEDY}; if it is real, add runs near it."
        )
    return messages


def extrapolated_runs(positions: Floats) -> np.ndarray:
    """Return a mask of the runs that lie well beyond all the others in some column of `positions`.

    When such a run is held out, its prediction is an extrapolation. So a large error there is no sign of a mistake.
    """
    is_beyond = np.zeros(len(positions), bool)
    for column in positions.T:
        values = np.unique(column)  # repeats of a run are held out with it
        if len(values) > 2:
            margin = _FAR_BEYOND * column.std()
            is_beyond |= (column < values[1] - margin) | (column > values[-2] + margin)
    return is_beyond


def suspect_curves(curves: Floats, rows: np.ndarray, predicted: Floats) -> list[str]:
    """Return the warnings of `suspect_outputs` for each curve's lowest value, and for its highest.

    A failure code or a slip shows in one of those, whether it fills the curve or one point.
    """
    messages = []
    for word, extreme_of in (("lowest", np.min), ("highest", np.max)):
        extremes = extreme_of(curves, axis=1)
        if np.ptp(extremes) > _TELLING_SPAN * np.ptp(curves):
            found = suspect_outputs(extremes, rows, extreme_of(predicted, axis=1))
            messages += [f"At each curve's {word} point: {message}" for message in found]
    return messages


def suspect_input(name: str, column: Floats, rows: np.ndarray) -> list[str]:
    """Return a warning if an input has lone values that stand far off. An inferred law would stretch to hold them."""
    values, value_of_run, run_counts = np.unique(column, return_inverse=True, return_counts=True)
    counts = without_copies(run_counts)
    is_far = _far_off(values, counts) & (counts == 1)
    if not is_far.any():
        return []
    rows = np.asarray(rows)
    found = some(f"{column[run]:.6g} in row {rows[run]}" for run in np.flatnonzero(is_far[value_of_run]))
    low, high = values[~is_far][[0, -1]]
    return [
        f"The input {name} is {found}, while the other runs have {low:.4g} to {high:.4g}. If that is a mistake, "
        "correct it; if it is real, declare the input's law."
    ]


def _code_warning(codes: Floats, counts: Indices, rest: str) -> str:
    """Return the warning for likely failure codes, which `counts` runs have. `rest` describes the other runs."""
    texts = [_exact_text(code) for code in codes]
    found = " and ".join(f"{text} in {count} runs" for text, count in zip(texts, counts, strict=True))
    argument = texts[0] if len(texts) == 1 else f"[{', '.join(texts)}]"
    flags = " ".join(f"--missing={text}" for text in texts)
    return (
        f"The output is exactly {found}, while {rest}. That is likely a failure code, and the indices then "
        f"describe the failures. If so, leave those runs out with missing={argument} and dropna=True "
        f"({flags} --dropna)."
    )


def _mispredicted_warnings(y: Floats, rows: np.ndarray, predicted: Floats) -> list[str]:
    """Return a warning if a few runs are predicted far worse than all the others."""
    runs = _mispredicted(y, predicted)
    if not len(runs):
        return []
    found = some(f"{y[run]:.6g} in row {rows[run]} (predicted: {predicted[run]:.4g})" for run in runs)
    return [
        f"The output is {found}, and all other runs are predicted far better. If it is a mistake, such as a "
        f"slipped decimal point, {_REMEDY}; if it is real, add runs near it."
    ]


def _exact_text(value: float) -> str:
    """Return a number as short text, but with every digit that `missing` needs to match it."""
    short = f"{value:g}"
    return short if float(short) == value else repr(float(value))


def _looks_like_code(value: float) -> bool:
    """Return whether a value is a customary failure code: -1, a row of nines, or a round stand-in for infinity."""
    return bool(re.fullmatch(r"-1|-9+(\.9+)?|9{3,}(\.9+)?|-?1e\+\d+", f"{value:.7g}")) or abs(value) > _HUGE


def _far_off(values: Floats, counts: Indices) -> np.ndarray:
    """Return a mask of the ascending distinct `values` that stand apart at either end. Each occurs `counts` times.

    The search repeats on what is left, since the farthest values hide the next.
    """
    low = 0
    high = len(values)
    while True:
        before = (low, high)
        high -= _count_apart(values[low:high], counts[low:high], sign=1)
        low += _count_apart(-values[low:high][::-1], counts[low:high][::-1], sign=-1)
        low += _count_negative_codes(values[low:high], counts[low:high])
        if (low, high) == before:
            return (np.arange(len(values)) < low) | (np.arange(len(values)) >= high)


def _count_apart(values: Floats, counts: Indices, sign: int) -> int:
    """Return how many of the largest of the ascending distinct `values` a gap separates from the rest, or 0.

    The values are the outputs times `sign`, so that the same test serves the low end.
    """
    usual_count = np.median(counts)
    most_lone = max(_MOST_LONE, _MOST_LONE_SHARE * counts.sum())
    quarters = values / 4  # no difference of these can overflow
    for size in range(1, min(len(values) - 1, 2 * _TAIL_VALUES)):
        rest = quarters[:-size]
        nearest = quarters[-size]
        gap = nearest - rest[-1]
        span = rest[-1] - rest[0]
        if gap < _LEAST_GAP * span:
            continue
        outer_counts = counts[-size:]
        look_like_codes = np.array([_looks_like_code(sign * value) for value in values[-size:]])
        are_codes = (outer_counts > usual_count) | (look_like_codes & (outer_counts > 1))
        is_second_regime = outer_counts[~are_codes].sum() > most_lone and gap / _ABSURD_GAP < span
        if is_second_regime:
            continue
        if len(rest) < _FEW_VALUES:
            needed = _LEVELS_CODE_GAP if look_like_codes.all() else _LEVELS_GAP
            is_apart = gap / needed > span and counts[:-size].sum() >= _FEW_VALUES > size
        elif are_codes[0] and are_codes.sum() <= _MOST_CODES:
            is_apart = _is_beyond_edge(rest, nearest, bool(look_like_codes[0]))
        else:
            is_apart = gap / _LONE_GAP > span and _is_beyond_tail(rest, nearest)
        if is_apart:
            return size
    return 0


def _is_beyond_edge(rest: Floats, value: float, looks_like_code: bool) -> bool:
    """Return whether the ascending values `rest` stop well short of a larger, repeated `value`.

    At a true floor or ceiling they come ever closer to it. A value that `looks_like_code` needs only half the gap.
    """
    near = rest[-_NEIGHBOURS:]
    factor = _EDGE_GAP ** ((_NEIGHBOURS / len(near)) ** 2)  # fewer neighbours are weaker evidence
    if looks_like_code:
        factor /= 2
    if (value - near[-1]) / factor < near[-1] - near[0]:
        return False
    if looks_like_code or near[0] <= 0:
        return True
    # Outputs over many decades approach a ceiling in ratios, so the gap must also be wide on a log scale.
    return bool(np.log(value) - np.log(near[-1]) > np.log(near[-1]) - np.log(near[0]))


def _is_beyond_tail(rest: Floats, value: float) -> bool:
    """Return whether even a power law through the largest of the ascending values `rest` would hardly reach `value`.

    In a power-law tail the logarithms are exponentially distributed. So the last gap between logarithms exceeds r times
    the summed excesses of the k values below it with the chance (1 + r)^-k.
    """
    k = min(_TAIL_VALUES, max(3, len(rest) // 4))
    origin = rest[(len(rest) - 1) // 4]  # the lower quartile, from which the tail is measured
    logs = np.log(np.r_[rest[-k - 1 :], value] - origin)
    summed_excesses = (logs[:-1] - logs[0]).sum()
    return bool(logs[-1] - logs[-2] > (_TAIL_CHANCE ** (-1 / k) - 1) * summed_excesses)


def _count_negative_codes(values: Floats, counts: Indices) -> int:
    """Return how many of the ascending distinct `values` are negative codes among results that are never negative.

    Such codes are a few whole numbers, like -1 and -2. They need no gap.
    """
    codes = values[values < 0]
    rest = values[values >= 0]
    n_codes = len(codes)
    if not 0 < n_codes <= _MOST_CODES or len(rest) < _FEW_VALUES or (codes != codes.round()).any():
        return 0
    look_like_codes = all(map(_looks_like_code, codes))
    are_results_whole = np.mean(rest == rest.round()) >= 0.5
    if are_results_whole:
        # Whole numbers may just tail off at -1, which is then rarer than the next two values.
        is_commoner = counts[n_codes - 1] > max(1, *counts[n_codes : n_codes + 2])
        return n_codes if look_like_codes and is_commoner else 0
    return n_codes if look_like_codes or counts[:n_codes].max() > 1 else 0


def _mispredicted(y: Floats, predicted: Floats) -> Indices:
    """Return the row numbers of the few runs whose errors dwarf all the others', if there are any."""
    errors = np.abs(y - predicted)
    sizes, runs = np.unique(errors, return_index=True)
    # Among a few levels, such as 0 and 1, a run on the wrong side of a jump is no mistake.
    if len(sizes) < _TAIL_VALUES or len(np.unique(y)) < _FEW_VALUES or not np.isfinite(sizes[-1]):
        return np.zeros(0, np.intp)
    median = np.median(y)
    ordinary_error = np.quantile(sizes, _ORDINARY_QUANTILE)
    least_error = _LEAST_ERROR * np.abs(y - median).mean()
    for count in range(_MOST_MISPREDICTED, 0, -1):
        worst = runs[-count:]
        ratio = sizes[-count] / max(sizes[-count - 1], least_error)
        if ratio <= _SLIP_RATIO:
            continue
        is_unforeseen = count == 1 and (errors[worst] > _UNFORESEEN_RATIO * np.abs(predicted[worst] - median)).all()
        needed = _UNFORESEEN_RATIO if is_unforeseen else _DWARFING_RATIO
        if ratio > needed or _are_slips(y[worst], predicted[worst], ordinary_error):
            return np.flatnonzero(errors >= sizes[-count])
    return np.zeros(0, np.intp)


def _are_slips(y: Floats, predicted: Floats, ordinary_error: float) -> bool:
    """Return whether moving its decimal point would bring each of these outputs close to its prediction."""
    repaired_errors = np.abs(y[:, None] * 10.0**_SLIPS - predicted[:, None]).min(axis=1)
    return bool((repaired_errors < np.minimum(ordinary_error, _REPAIRED_SHARE * np.abs(predicted))).all())
