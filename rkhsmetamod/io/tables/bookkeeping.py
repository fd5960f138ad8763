"""The columns that a tool or a person keeps about the runs, and that nobody chose as inputs."""

import re
from collections.abc import Mapping

import numpy as np

from .cells import TableColumn, decimal_marks, is_number, number
from .header import UNIT
from .text import loose

_IDENTIFIER = re.compile(
    r"(run|case|sample|sim(ulation)?|trial|row|obs(ervation)?|exp(eriment)?|job|test|eval(uation)?|reali[sz]ation"
    r"|design[ _]point)?[ _.-]?(id|index|idx|no\.?|nr\.?|num(ber)?|n°|#|names?)?|unnamed: 0|(random|rng)[ _.-]?seed"
)
# These identify a run even where they repeat, as when a run has a row for each step.
_RUN_KEY = re.compile(r"\[run number\]|%?(eval|mcmc|job|(input_)?run)_id|real_name")
_LOGS = (
    ("message", "warnings", "errors", "hours", "minutes", "seconds"),  # jEPlus
    ("failed_flag", "phi", "meas_phi", "regul_phi"),  # PEST++
)
_LEAST_RUNS = 8  # among fewer, values may all differ, or count upwards, by design

IDENTIFIES = "only identifies the run"
LOGS = "only tells how the run went"
REPORTED = "stands among the results"


def bookkeeping(columns: Mapping[str, TableColumn]) -> dict[str, str]:
    """Why a column is no input, for those that the names and the order of the columns give away."""
    names, keys = list(columns), [loose(name) for name in columns]
    found = {name: IDENTIFIES for name, key in zip(names, keys, strict=True) if _RUN_KEY.fullmatch(key)}
    is_ansys = keys[0] == "name" and len(keys) > 1 and all(re.match(r"p\d+\b", key) for key in keys[1:])
    if keys[0] == "#" or is_ansys:  # which logs a design point again each time that it is updated
        found[names[0]] = IDENTIFIES
    if not found:
        return found
    results = len(names)
    for a, (name, key) in enumerate(zip(names, keys, strict=True)):
        cells = columns[name].cells
        if key == "interface" and len(set(cells)) == 1:  # several interfaces are several models: a true input
            found[name] = IDENTIFIES
        elif key == "failed_flag" or (key == "message" and not any(map(is_number, set(cells)))):
            found[name] = LOGS
        elif key == "[step]" and "[run number]" in keys:
            results = a + 1 if keys[0] == "[run number]" else results
            if not has_repeats(columns[names[keys.index("[run number]")]]):
                found[name] = LOGS  # the last step. With a row for each step, it is the time.
        for log in _LOGS:
            if tuple(keys[a : a + len(log)]) == log:
                found |= dict.fromkeys(names[a : a + len(log)], LOGS)
                results = a + len(log)
    # These tools write the parameters first. If none of them varies, the model drew its own, and reported them.
    settings = [name for name, key in zip(names[:results], keys, strict=False) if name not in found and key != "[step]"]
    if any(len(set(columns[name].cells)) > 1 for name in settings):
        found = dict.fromkeys(names[results:], REPORTED) | found
    return found


def names_runs(name: str) -> bool:
    """Whether a column of this name would tell the runs apart."""
    return bool(_RUN_KEY.fullmatch(loose(name)) or _IDENTIFIER.fullmatch(loose(name).strip("[]")))


def has_repeats(column: TableColumn) -> bool:
    return len(set(column.cells)) < len(column.cells)


def identifies_runs(column: TableColumn, is_first: bool) -> bool:
    """Whether its cells all differ, and are names or counts."""
    if has_repeats(column):
        return False
    name = loose(column.name)
    if _IDENTIFIER.fullmatch(name.strip("[]")) and all((number(cell) or 0) % 1 == 0 for cell in column.cells):
        return not decimal_marks(column.cells[:20])[","]
    try:
        values = column.values([])
    except ValueError:
        return False  # reading it as an input will say what is wrong
    if len(values) < _LEAST_RUNS or values.dtype == object:
        return len(values) >= _LEAST_RUNS
    unit = re.search(r"[(\[](\w\S*)[)\]]$", column.name)
    if unit and UNIT.fullmatch(unit[1]):
        return False  # Time (s) is a quantity, even in steps of 1
    return is_first and values[0] in (0, 1) and bool((np.diff(values) == 1).all())
