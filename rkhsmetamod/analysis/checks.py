"""The warnings of `analyze`: faults in the runs that could mislead, and a fit that is too poor to trust."""

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod._messages import some, warn
from rkhsmetamod._remedies import ADD_RUNS
from rkhsmetamod._rounding import distinct_rows
from rkhsmetamod.data.dataset import Dataset
from rkhsmetamod.data.dependence_argument import Dependence
from rkhsmetamod.data.misspelt_labels import suspect_labels
from rkhsmetamod.data.outliers import suspect_input
from rkhsmetamod.data.output_copies import copies_of
from rkhsmetamod.sensitivity.dependent.wording import tie_warning

from .scores import LEAST_CEILING

# A fit with a lower Q2 is called poor: it leaves a fifth of the variance unexplained, and the indices omit that part.
# Where the noise is known, the limit is this share of the Q2 that it allows.
_POOR_Q2 = 0.8
# The limit for an outcome. A sharp boundary between pass and fail costs much of Q2, however well it is placed.
_POOR_OUTCOME_Q2 = 0.5


def warn_of_dropped_runs(n_dropped: int, n_used: int) -> None:
    """Warn if runs were left out, since the fit knows little of any region in which they all lay."""
    if n_dropped:
        warn(
            f"{n_dropped} run(s) that failed or have a missing value were left out; {n_used} are used. If runs fail "
            "in one part of the ranges, narrow the ranges to exclude it."
        )


def check_inputs(data: Dataset, dependence: Dependence) -> None:
    """Warn of inputs that depend on each other, are constant, hold likely mistakes, or copy the output."""
    laws = data.laws
    # A user who gave correlations or samples knows of the dependence.
    if data.ties and (dependence is None or dependence is False):
        tied_names = [[laws[a].name for a in sorted(tie)] for tie in data.ties]
        warn(tie_warning(tied_names, dependence is False))

    constant_names = [law.name for a, law in enumerate(laws) if a not in data.frame.inputs]
    if constant_names:
        warn(
            f"The input(s) {some(constant_names)} are constant in these runs, so their indices are 0. To learn more, "
            f"declare their ranges. {ADD_RUNS}."
        )

    labelled = [a for a, law in enumerate(laws) if law.kind == "categorical"]
    for a in labelled:
        for message in suspect_labels(laws[a].name, data.inputs.columns[a]):
            warn(message)

    numbers = _as_numbers(data)
    for a, law in enumerate(laws):
        if law.inferred and a not in labelled:
            for message in suspect_input(law.name, numbers[a], data.row_labels):
                warn(message)

    copy_names = [laws[copy.column].name for copy in copies_of(data.y, numbers.T, labelled) if copy.is_result]
    if copy_names:
        warn(f"The input(s) {some(copy_names)} copy the output, and so hide what drives it. Leave them out of X.")


def warn_of_constant_output(finding: str) -> None:
    """Warn that nothing can be ranked. `finding` opens the sentence, by saying what is constant."""
    warn(f"{finding}, so no input can be ranked. Check that the simulator received the inputs, or widen their ranges.")


def check_fit(
    data: Dataset, q2: float, ceiling: float | None, suspects: list[str], *, is_outcome: bool = False
) -> None:
    """Give the warnings about `suspects` runs, and then one more if `q2` is poor beside the noise `ceiling`, if any."""
    for message in suspects:
        warn(message)
    least_q2 = _POOR_OUTCOME_Q2 if is_outcome else _POOR_Q2
    if not q2 < least_q2 or not data.frame.inputs:  # constant inputs have a warning of their own
        return
    remedy = f"Correct any suspect run before you go on. {ADD_RUNS}." if suspects else f"{ADD_RUNS}."
    use = "The indices describe only the rest" if q2 > 0 else "Do not use the indices"
    if ceiling is None:
        is_repeated = distinct_rows(data.positions).max() + 1 < len(data.y)
        if not is_repeated and data.noises is None:
            remedy += " Repeat a few to see how much is noise."
        warn(
            f"The fit is poor: Q2 is {q2:.2f}, so {min(1, 1 - q2):.0%} of the variance is left unexplained, as "
            f"noise or as effects that these runs cannot resolve. {use}. {remedy}"
        )
    elif ceiling < LEAST_CEILING:
        warn(
            f"The output is nearly all noise, which makes up {1 - ceiling:.0%} of its variance: Q2 is {q2:.2f}. The "
            "inputs have little effect beside it. Make the runs less noisy, or widen the inputs' ranges."
        )
    elif q2 < least_q2 * ceiling:
        warn(
            f"The fit is poor: Q2 is {q2:.2f}, where the noise would allow {ceiling:.2f}. So {1 - ceiling:.0%} of the "
            f"variance is noise, and {ceiling - max(q2, 0):.0%} is effects that these runs cannot resolve. "
            f"{use}. {remedy}"
        )


def _as_numbers(data: Dataset) -> Floats:
    """Return the inputs in the user's units, of shape (inputs, runs), with each label replaced by its level's index."""
    return np.array(
        [
            data.positions[:, a] if law.kind == "categorical" else data.inputs.columns[a]
            for a, law in enumerate(data.laws)
        ]
    )
