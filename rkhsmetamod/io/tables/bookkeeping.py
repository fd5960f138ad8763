"""Recognise the columns that a tool or a person keeps about the runs, and that nobody chose as inputs.

Run numbers, seeds, timings and a tool's other results would mislead an analysis if they were taken for inputs. They are
known by their names, their order and their values. docs/tables.md lists the tools whose files are recognised.
"""

import re
from collections.abc import Mapping

import numpy as np

from .cells import TableColumn, count_decimal_marks, is_number, parse_number
from .header import UNIT
from .text import caseless

# Names such as run, Case No., id and random seed. Such a column identifies the runs only if its values all differ.
_IDENTIFIER = re.compile(
    r"(run|case|sample|sim(ulation)?|trial|row|obs(ervation)?|exp(eriment)?|job|test|eval(uation)?|reali[sz]ation"
    r"|design[ _]point)?[ _.-]?(id|index|idx|no\.?|nr\.?|num(ber)?|n°|#|names?)?|unnamed: 0|(random|rng)[ _.-]?seed"
)
# The tools' own names for a run. These identify it even where values repeat, as when a run has a row for each step.
_TOOL_RUN_KEY = re.compile(r"\[run number\]|%?(eval|mcmc|job|(input_)?run)_id|real_name")
# Adjacent columns that say how a run went. The tool writes its parameters before them, and its results after them.
_LOG_BLOCKS = (
    ("message", "warnings", "errors", "hours", "minutes", "seconds"),  # jEPlus
    ("failed_flag", "phi", "meas_phi", "regul_phi"),  # PEST++
)
_LEAST_RUNS = 8  # among fewer, a true input's values may all differ, or count upwards, by design
_SAMPLE_CELLS = 20  # enough to meet a decimal comma in a column of fractions

# The reasons to leave a column out. Each completes a sentence that begins "Column NAME".
IDENTIFIES_RUN = "only identifies the run"
LOGS_RUN = "only tells how the run went"
OTHER_RESULT = "stands among the results"


def tool_columns(columns: Mapping[str, TableColumn]) -> dict[str, str]:
    """Return the columns that a simulation tool added beside the inputs, each with the reason that it is no input.

    The result is empty unless a tool's run key shows that such a tool wrote the file.
    """
    names = list(columns)
    reasons = dict.fromkeys(_run_keys(names), IDENTIFIES_RUN)
    if not reasons:
        return reasons
    log_reasons, first_result = _log_columns(columns)
    reasons |= log_reasons
    # These tools write the parameters first. If none of them varies, the model drew its own and reported them, so
    # the inputs are among the results.
    parameters = [name for name in names[:first_result] if name not in reasons and caseless(name) != "[step]"]
    if any(len(set(columns[name].cells)) > 1 for name in parameters):
        return dict.fromkeys(names[first_result:], OTHER_RESULT) | reasons
    return reasons


def _run_keys(names: list[str]) -> list[str]:
    """Return the names under which a simulation tool numbers its runs, whose values may repeat."""
    keys = [caseless(name) for name in names]
    found = [name for name, key in zip(names, keys, strict=True) if _TOOL_RUN_KEY.fullmatch(key)]
    # Ansys writes Name, P1, P2, ..., and logs a design point again each time that it is updated.
    is_ansys = keys[0] == "name" and len(keys) > 1 and all(re.match(r"p\d+\b", key) for key in keys[1:])
    if keys[0] == "#" or is_ansys:
        found.append(names[0])
    return found


def _log_columns(columns: Mapping[str, TableColumn]) -> tuple[dict[str, str], int]:
    """Return the columns in which a tool logs its runs, with their reasons; and the index at which its results begin.

    The index is the number of columns if the file does not show where the results begin.
    """
    names = list(columns)
    keys = [caseless(name) for name in names]
    reasons = {}
    first_result = len(names)
    for j, (name, key) in enumerate(zip(names, keys, strict=True)):
        cells = columns[name].cells
        if key == "interface" and len(set(cells)) == 1:  # Dakota. Several interfaces are several models: a true input.
            reasons[name] = IDENTIFIES_RUN
        elif key == "failed_flag" or (key == "message" and not any(map(is_number, set(cells)))):
            reasons[name] = LOGS_RUN
        elif key == "[step]" and "[run number]" in keys:  # BehaviorSpace
            if keys[0] == "[run number]":
                first_result = j + 1
            run_numbers = columns[names[keys.index("[run number]")]]
            if not has_repeats(run_numbers):
                reasons[name] = LOGS_RUN  # it is the last step. With a row for each step, it would be the time.
        for block in _LOG_BLOCKS:
            end = j + len(block)
            if tuple(keys[j:end]) == block:
                reasons |= dict.fromkeys(names[j:end], LOGS_RUN)
                first_result = end
    return reasons, first_result


def is_run_identifier_name(name: str) -> bool:
    """Return whether a column of this name, such as run or Job_ID, would tell the runs apart."""
    key = caseless(name)
    return bool(_TOOL_RUN_KEY.fullmatch(key) or _IDENTIFIER.fullmatch(key.strip("[]")))


def has_repeats(column: TableColumn) -> bool:
    return len(set(column.cells)) < len(column.cells)


def identifies_runs(column: TableColumn, is_first: bool) -> bool:
    """Return whether a column only names or numbers the runs. `is_first` says that it is the table's first column.

    Its cells must all differ. A name such as "run", with no fractions, then suffices. In a table that is not tiny, so
    do words, or a first column that has no unit and counts up from 0 or 1.
    """
    if has_repeats(column):
        return False
    has_identifier_name = _IDENTIFIER.fullmatch(caseless(column.name).strip("[]"))
    if has_identifier_name and all((parse_number(cell) or 0) % 1 == 0 for cell in column.cells):
        # That test let words pass, and with them fractions that have a decimal comma.
        return not count_decimal_marks(column.cells[:_SAMPLE_CELLS])[","]
    try:
        values = column.values(notes=[])
    except ValueError:
        return False  # reading it as an input will say what is wrong
    if len(values) < _LEAST_RUNS:
        return False
    if values.dtype == object:
        return True
    unit = re.search(r"[(\[](\w\S*)[)\]]$", column.name)
    if unit and UNIT.fullmatch(unit[1]):
        return False  # "Time (s)" is a quantity, even in steps of 1
    return is_first and values[0] in (0, 1) and bool((np.diff(values) == 1).all())
