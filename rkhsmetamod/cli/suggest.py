"""The command `rkhsmetamod suggest`, which chooses the next experiments in a search for the best setting.

It keeps no state. Each call builds a `KnowledgeGradient` campaign from the runs so far, and asks it for the next ones.
"""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Option

from rkhsmetamod._messages import some

from .options import Decimal, Encoding, Ignore, Inputs, Names, Sheet, open_table
from .terminal import tell, write_csv

if TYPE_CHECKING:
    import pandas as pd

    from rkhsmetamod.campaign.campaign import KnowledgeGradient
    from rkhsmetamod.io.tables.inputs_file import DeclaredInputs

Belief = Literal["auto", "sparse", "linear", "additive", "kriging"]

_LEAST_KRIGING_RESULTS = 3  # fewer distinct results cannot fix a mean, a variance and a length scale
_MOST_LISTED_INPUTS = 6  # about as many as fit on a line


def suggest(
    output: Annotated[str, Option("--output", "-o", metavar="COLUMN", help="The result to maximise or minimise.")],
    runs: Annotated[Path | None, Argument(metavar="[RUNS]", help="The runs so far, oldest first, if any.")] = None,
    candidates: Annotated[
        Path | None, Option(metavar="FILE", help="A row for each run that could be done. Else the ranges of --inputs.")
    ] = None,
    count: Annotated[int, Option("--count", "-n", min=1, metavar="NUMBER", help="How many runs to do together.")] = 1,
    maximize: Annotated[bool, Option("--maximize/--minimize", help="Which way is better.")] = True,
    belief: Annotated[
        Belief, Option(help="auto learns curved effects; sparse and linear assume straight lines.")
    ] = "auto",
    noise_variance: Annotated[
        float | None, Option(min=0, metavar="NUMBER", help="The variance of a run's error. Else estimated.")
    ] = None,
    columns: Annotated[Names, Option(metavar="COLUMN", help="The inputs. By default, the candidates' columns.")] = None,
    ignore: Ignore = None,
    inputs: Inputs = None,
    dropna: Annotated[bool, Option("--dropna", help="Take runs with a missing value to be under way.")] = False,
    missing: Annotated[Names, Option(metavar="CODE", help="A result that marks a failed run. May repeat.")] = None,
    repeat: Annotated[bool, Option(help="Whether a setting may be run again.")] = True,
    random_state: Annotated[int, Option(min=0, metavar="NUMBER", help="Seeds the first runs, and ties.")] = 0,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
) -> None:
    """Say which experiment to run next, to find the best setting.

    It prints that setting as CSV, with the predicted result and its standard deviation. A candidate also has its row
    in the file, and its knowledge gradient, which is the expected gain in the best prediction. Do the run, add it to
    RUNS, and ask again.

    \b
    Examples:
      rkhsmetamod suggest runs.csv --candidates candidates.csv --output yield
      rkhsmetamod suggest runs.csv --inputs inputs.toml -o cost --minimize --count 4 --missing failed
    """
    import numpy as np

    from rkhsmetamod.campaign.campaign import KnowledgeGradient
    from rkhsmetamod.data.columns import missing_rows
    from rkhsmetamod.io.tables.errors import NoRunsError

    from .campaign_tables import RunsSoFar, candidates_as_written, is_among, read_candidates, read_ranges, read_runs
    from .laws_file import laws_for_table

    if candidates is not None:
        candidates_table = open_table(candidates, None, encoding, decimal)
        declared = laws_for_table(candidates_table, inputs)
        settings = read_candidates(candidates_table, output, columns or [], ignore or [], declared)
    elif inputs is None:
        raise ValueError("give the settings that may be run: a table with --candidates, or ranges with --inputs")
    elif belief != "auto" or columns or ignore:
        raise ValueError("--belief, --columns and --ignore need --candidates")
    else:
        declared, settings = read_ranges(inputs)

    so_far = RunsSoFar.empty(settings)
    if runs is not None:
        with suppress(NoRunsError):  # a header alone is a campaign that is about to begin
            so_far = read_runs(open_table(runs, sheet, encoding, decimal), settings, output, dropna, missing or [])
    has_inputs = ~missing_rows(so_far.X)
    has_result = np.isfinite(so_far.y.to_numpy())
    X = so_far.X[has_inputs & has_result]
    y = so_far.y[has_inputs & has_result]
    is_under_way = ~(has_result | so_far.failed)
    not_to_suggest = so_far.X[has_inputs & is_under_way] if repeat else so_far.X[has_inputs]
    if candidates is not None:
        unmatched = X.index[~is_among(X, settings)]
        if len(unmatched):
            tell("Note", f"The run(s) in row(s) {some(unmatched)} match no candidate. They are used all the same.")

    campaign = KnowledgeGradient(
        None if candidates is None else settings,
        maximize=maximize,
        noise_variance=noise_variance,
        random_state=random_state,
        **_belief_arguments(belief, settings, declared, X, y),
    )
    campaign.tell(so_far.X[has_inputs & so_far.failed], failed=True)
    # A campaign knows a candidate by its position in the table, and a setting in the ranges by its values.
    exclude = not_to_suggest if candidates is None else np.flatnonzero(is_among(settings, not_to_suggest))
    chosen = campaign.ask(exclude, count) if count > 1 else [campaign.ask(exclude)]

    results_differ = y.nunique() > 1  # until they do, nothing gives the predictions a scale
    written = None if candidates is None else candidates_as_written(candidates_table, settings, output)
    write_csv(_suggestions_table(campaign, chosen, written, output, with_figures=results_differ), None)
    if results_differ:
        _tell_best(campaign, settings, output)
        if belief not in ("linear", "kriging"):  # these two beliefs do not select among the inputs
            _tell_likeliest_inputs(campaign, declared)


def _belief_arguments(
    belief: Belief, settings: pd.DataFrame, declared: DeclaredInputs, X: pd.DataFrame, y: pd.Series[float]
) -> dict[str, Any]:
    """Return the arguments of `KnowledgeGradient` that give it its model of the output, and the finished runs."""
    names = list(settings.columns)
    laws = declared.laws_of(names)
    if belief == "kriging":
        return {"belief": _fit_kriging(settings, laws, X, y)}
    arguments: dict[str, Any] = {"belief": belief, "X": X, "y": y, "inputs": laws}
    if belief in ("sparse", "linear"):
        arguments["input_groups"] = declared.groups_of(names)
    return arguments


def _fit_kriging(settings: pd.DataFrame, declared_laws: dict[str, Any], X: pd.DataFrame, y: pd.Series[float]) -> Any:
    """Return a kriging model of the runs so far.

    An input with no declared law gets one that spans the candidates too, so that the model knows untried levels.
    """
    import numpy as np

    from rkhsmetamod.campaign.beliefs.linear.features import plain_law
    from rkhsmetamod.inputs.laws import InputLaw
    from rkhsmetamod.models.kriging.regressor import KrigingRegressor

    if y.nunique() < _LEAST_KRIGING_RESULTS:
        raise ValueError(
            f"--belief kriging needs runs with at least {_LEAST_KRIGING_RESULTS} different results. "
            "Start with --belief additive."
        )
    laws = {name: plain_law(name, np.concatenate([settings[name], X[name]])) for name in settings.columns}
    laws |= {name: law for name, law in declared_laws.items() if isinstance(law, InputLaw)}
    return KrigingRegressor(inputs=laws).fit(X, y)


def _suggestions_table(
    campaign: KnowledgeGradient, chosen: Any, candidates: pd.DataFrame | None, output: str, *, with_figures: bool
) -> pd.DataFrame:
    """Return a row for each `chosen` setting, with its prediction, and for a candidate its knowledge gradient.

    `chosen` holds positions in `candidates`, or dicts of values if there are none. Unless `with_figures`, the columns
    of figures are left empty.
    """
    import pandas as pd

    mean, std = campaign.predict(chosen, return_std=True)
    figures = {f"{output}_predicted": mean, f"{output}_std": std}
    if candidates is None:
        suggested = pd.DataFrame(chosen)
    else:
        suggested = candidates.iloc[chosen]
        figures["knowledge_gradient"] = campaign.values_[chosen]
    if not with_figures:
        figures = dict.fromkeys(figures, float("nan"))
    return pd.concat([suggested, pd.DataFrame(figures, suggested.index)], axis=1)


def _tell_best(campaign: KnowledgeGradient, settings: pd.DataFrame, output: str) -> None:
    """Print the setting with the best prediction. For ranges, also print the gain to expect from one more run."""
    best = campaign.best()
    mean, std = campaign.predict(best, return_std=True)
    prediction = f"{output} predicted at {mean:.6g} (sd {std:.2g})"
    if not isinstance(best, dict):  # the position of a candidate
        tell("Best so far", f"row {settings.index[best]}, with {prediction}")
        return
    where = ", ".join(f"{name} {x:.6g}" if isinstance(x, float) else f"{name} {x}" for name, x in best.items())
    tell("Best so far", f"{where}, with {prediction}")
    tell("Expected gain from one more run", f"{campaign.values_.max():.2g}")


def _tell_likeliest_inputs(campaign: KnowledgeGradient, declared: DeclaredInputs) -> None:
    """Print the inputs that are likeliest to matter. A declared group has the highest probability among its inputs."""
    by_group = campaign.probabilities_.groupby(lambda name: declared.groups.get(name, name), sort=False).max()
    likeliest = by_group.nlargest(_MOST_LISTED_INPUTS)
    tell("Probability of mattering", ", ".join(f"{name} {chance:.2f}" for name, chance in likeliest.items()))
