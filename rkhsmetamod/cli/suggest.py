"""`rkhsmetamod suggest`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Option

from rkhsmetamod._messages import some

from .options import Decimal, Encoding, Ignore, Inputs, Names, Sheet, open_table
from .terminal import tell, tell_notes, write_csv

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd

    from rkhsmetamod.campaign.campaign import KnowledgeGradient
    from rkhsmetamod.io.tables.inputs_file import Declared
    from rkhsmetamod.io.tables.table import Table

Belief = Literal["auto", "sparse", "linear", "additive", "kriging"]


def suggest(
    output: Annotated[str, Option("--output", "-o", metavar="COLUMN", help="The result to maximise or minimise.")],
    runs: Annotated[Path | None, Argument(metavar="[RUNS]", help="The runs so far, oldest first, if any.")] = None,
    candidates: Annotated[
        Path | None, Option(metavar="FILE", help="A row for each run that could be done. Else the ranges of --inputs.")
    ] = None,
    count: Annotated[int, Option("--count", "-n", min=1, metavar="NUMBER", help="How many runs to do together.")] = 1,
    maximize: Annotated[bool, Option("--maximize/--minimize", help="Which way is better.")] = True,
    belief: Annotated[Belief, Option(help="auto learns the shape; sparse and linear assume straight lines.")] = "auto",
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
    import pandas as pd

    from rkhsmetamod.campaign.campaign import KnowledgeGradient
    from rkhsmetamod.data.columns import missing_rows
    from rkhsmetamod.io.tables.layout import NoRunsError

    from .columns import declared_for

    if candidates is None:
        table, (declared, settings) = None, _ranges(inputs, belief, bool(columns or ignore))
    else:
        table = open_table(candidates, None, encoding, decimal)
        declared = declared_for(table, inputs)
        settings = _settings(table, output, columns or [], ignore or [], declared)
    laws, groups = declared.laws_of(list(settings.columns)), declared.groups_of(list(settings.columns))
    y: pd.Series[float] = pd.Series(dtype=float)
    X, failed = settings[:0], np.zeros(0, bool)
    try:
        if runs is not None:
            X, y, failed = _runs(open_table(runs, sheet, encoding, decimal), settings, output, dropna, missing or [])
    except NoRunsError:
        pass  # a campaign that is about to begin
    is_whole, has_result = ~missing_rows(X), np.isfinite(y.to_numpy())
    failures, excluded = X[is_whole & failed], X[is_whole & ~((has_result | failed) & repeat)]
    X, y = X[is_whole & has_result], y[is_whole & has_result]
    if table and len(outside := X.index[~_among(X, settings)]):
        tell("Note", f"The run(s) in row(s) {some(outside)} match no candidate. They are used all the same.")

    options: dict[str, Any] = {"belief": belief, "X": X, "y": y, "inputs": laws}
    if belief == "kriging":
        options = {"belief": _kriging(settings, laws, X, y)}
    elif belief in ("sparse", "linear"):
        options["input_groups"] = groups
    campaign = KnowledgeGradient(
        settings if table else None,
        maximize=maximize,
        noise_variance=noise_variance,
        random_state=random_state,
        **options,
    )
    campaign.tell(failures, failed=True)
    exclude = np.flatnonzero(_among(settings, excluded)) if table else excluded
    chosen = campaign.ask(exclude, count) if count > 1 else [campaign.ask(exclude)]

    figures = dict(zip([f"{output}_predicted", f"{output}_std"], campaign.predict(chosen, True), strict=True))
    if table:
        shown = pd.concat([settings.index.to_frame(), _as_written(table, settings, output)], axis=1).iloc[chosen]
        figures["knowledge_gradient"] = campaign.values_[chosen]
    else:
        shown = pd.DataFrame(chosen)
    is_informed = y.nunique() > 1  # until the results differ, nothing gives the predictions a scale
    write_csv(pd.concat([shown, pd.DataFrame(figures, shown.index) * (1 if is_informed else np.nan)], axis=1), None)
    if is_informed:
        _tell_best(campaign, settings, output)
    if is_informed and belief not in ("linear", "kriging"):
        chances = campaign.probabilities_
        likeliest = chances.groupby(lambda name: declared.groups.get(name, name), sort=False).max().nlargest(6)
        tell("Probability of mattering", ", ".join(f"{name} {p:.2f}" for name, p in likeliest.items()))


def _tell_best(campaign: KnowledgeGradient, settings: pd.DataFrame, output: str) -> None:
    best = campaign.best()
    mean, std = campaign.predict(best, return_std=True)
    prediction = f"{output} predicted at {mean:.6g} (sd {std:.2g})"
    if not isinstance(best, dict):
        tell("Best so far", f"row {settings.index[best]}, with {prediction}")
        return
    where = ", ".join(f"{name} {x:.6g}" if isinstance(x, float) else f"{name} {x}" for name, x in best.items())
    tell("Best so far", f"{where}, with {prediction}")
    tell("Expected gain from one more run", f"{campaign.values_.max():.2g}")


def _ranges(inputs: Path | None, belief: Belief, has_columns: bool) -> tuple[Declared, pd.DataFrame]:
    """What `--inputs` declares, and a table with no rows that has the inputs' names and types."""
    import pandas as pd

    from rkhsmetamod.campaign.region import Region

    from .columns import declared_in

    if inputs is None:
        raise ValueError("give the settings that may be run: a table with --candidates, or ranges with --inputs")
    if belief != "auto" or has_columns:
        raise ValueError("--belief, --columns and --ignore need --candidates")
    declared = declared_in(inputs)
    types = {law.name: object if law.levels else float for law in Region.declared(declared.laws).laws}
    return declared, pd.DataFrame(columns=list(types)).astype(types)


def _settings(table: Table, output: str, columns: list[str], ignore: list[str], declared: Declared) -> pd.DataFrame:
    """The candidates' inputs."""
    from .columns import input_columns, inputs_frame

    left_out = table.select(ignore) + (table.select([output]) if table.has(output) else [])
    names = input_columns(table, columns, left_out, declared)
    settings = inputs_frame(table, names, declared.laws)
    table.require_complete(settings, "A candidate needs every input; --ignore leaves out a column.")
    tell_notes(f"{table.path}: {note}" for note in table.notes)
    return settings.astype({name: object for name in names if settings[name].dtype.kind != "f"})


def _runs(
    table: Table, settings: pd.DataFrame, output: str, dropna: bool, codes: list[str]
) -> tuple[pd.DataFrame, pd.Series[float], np.ndarray]:
    """The runs' inputs, under the candidates' names and types; their results; and which of them failed."""
    import numpy as np

    from rkhsmetamod.io.tables.cells import is_missing
    from rkhsmetamod.io.tables.table import about
    from rkhsmetamod.io.tables.text import require_name, tidy

    with about(table.path):
        *names, response = (require_name(name, list(table.columns), "column") for name in [*settings, output])
    if len({*names, response}) <= len(names):
        raise ValueError(f"{table.path} needs a column of its own for the output and for each of {some(settings, 12)}")
    labelled = [name for name, dtype in zip(names, settings.dtypes, strict=True) if dtype.kind != "f"]
    frame = table.frame(names, numeric={*names} - {*labelled}, labelled=labelled)
    frame[response] = table.outputs([response], codes)[response]
    if frame[response].dtype.kind != "f":
        raise ValueError(
            f"{table.path}: column {response} must hold numbers. If a word marks a failed run, use --missing."
        )
    is_marked = [tidy(cell) in codes or not is_missing(cell) for cell in table.columns[response].cells]
    failed = frame[response].isna().to_numpy() & np.array(is_marked, bool)
    if not dropna:
        remedy = "For a run that is under way, use --dropna. Give one that failed a code, and name it with --missing."
        table.require_complete(frame.assign(**{response: frame[response].mask(failed, 0)}), remedy)
    tell_notes(f"{table.path}: {note}" for note in table.notes)
    return frame[names].set_axis(settings.columns, axis=1).astype(settings.dtypes), frame[response], failed


def _among(rows: pd.DataFrame, others: pd.DataFrame) -> np.ndarray:
    import numpy as np

    known = set(others.itertuples(index=False, name=None))
    return np.array([row in known for row in rows.itertuples(index=False, name=None)], dtype=bool)


def _kriging(settings: pd.DataFrame, declared: dict[str, Any], X: pd.DataFrame, y: pd.Series[float]) -> Any:
    """Its inputs' laws span the candidates too, so that it knows every level."""
    import numpy as np

    from rkhsmetamod.campaign.beliefs.linear.features import plain_law
    from rkhsmetamod.inputs.laws import InputLaw
    from rkhsmetamod.models.kriging.regressor import KrigingRegressor

    if y.nunique() < 3:
        raise ValueError("--belief kriging needs runs with at least 3 different results. Start with --belief additive.")
    laws = {name: plain_law(name, np.concatenate([settings[name], X[name]])) for name in settings.columns}
    laws |= {name: law for name, law in declared.items() if isinstance(law, InputLaw)}
    return KrigingRegressor(inputs=laws).fit(X, y)


def _as_written(table: Table, settings: pd.DataFrame, output: str) -> pd.DataFrame:
    """All the candidates' columns but the output's, with whole numbers kept whole."""
    import pandas as pd

    names = [name for name in table.columns if not (table.has(output) and name in table.select([output]))]
    others = [name for name in names if name not in settings]
    frame = pd.concat([settings, table.frame(others, labelled=others)], axis=1)[names]
    numbers = settings.select_dtypes(float)
    return frame.astype({name: int for name, x in numbers.items() if ((x % 1 == 0) & (x.abs() < 2**53)).all()})
