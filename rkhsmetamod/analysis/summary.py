"""What the results of `analyze` share, whether the output is a number or a curve.

That is their common fields, the summary that is printed or shown in a notebook, and the plots of the indices.
"""

from dataclasses import dataclass
from html import escape
from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rkhsmetamod._arrays import Floats
from rkhsmetamod._messages import printable
from rkhsmetamod.inputs.laws import Laws
from rkhsmetamod.sensitivity.dependent import wording
from rkhsmetamod.sensitivity.plots import draw_dependent, draw_indices

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The summary lists at most this many interactions, so that it fits a screen. `terms` has them all.
_SHOWN_INTERACTIONS = 6
# It omits those with a smaller share of the variance, which would be printed as little more than rounding.
_LEAST_SHOWN = 0.002
# The width at which the summary's sentences are wrapped.
_TEXT_WIDTH = 110


@dataclass(frozen=True, eq=False, repr=False)
class IndexTables:
    """The first fields of every result. They have a class of their own since `CurveAnalysis` puts its points next."""

    output: str
    indices: pd.DataFrame
    terms: pd.DataFrame
    input_groups: pd.DataFrame | None


@dataclass(frozen=True, eq=False, repr=False)
class CommonFields(IndexTables):
    """The fields that every result must be given. `Analysis` documents the public ones."""

    effects: dict[str, pd.DataFrame]
    q2: float
    model: Any
    method: str
    level: float
    n_dropped: int
    warnings: list[str]
    observed: Floats
    predicted: Floats
    _laws: Laws


class Summary(CommonFields):
    """The base of `Analysis` and `CurveAnalysis`."""

    # These are not fields here, since a field with a default must come after each subclass's own required ones.
    outcome: str | None = None
    dependent: pd.DataFrame | None
    dependent_groups: pd.DataFrame | None
    _joint_law: list[str] | None
    q2_ceiling: float | None
    q2_new_design: float | None

    @property
    def n_runs(self) -> int:
        """The number of runs that were used."""
        return len(self.observed)

    @property
    def unexplained(self) -> float:
        """The share of the output's variance that cross-validation does not predict, as noise or as missed effects."""
        return float(np.minimum(1 - self.q2, 1))

    def plot_dependent(self, ax: "Axes | None" = None) -> "Axes":
        """Plot the Shapley, full and unique effects of each input, with their intervals."""
        if self.dependent is None:
            raise ValueError("the inputs count as independent here: use plot_indices, or give analyze a dependence")
        return draw_dependent(ax, self.output, self.dependent, self.level)

    def plot_indices(self, ax: "Axes | None" = None) -> "Axes":
        """Plot S1 and ST of each input, with their intervals."""
        return draw_indices(ax, self.output, self.indices, self.level)

    def __repr__(self) -> str:
        """Return the summary as text for a terminal: the headline, then each table, then each list."""
        parts = [fill(printable(self._headline()), _TEXT_WIDTH)]
        for title, table in self._tables():
            parts.append(f"{title}\n{table.rename(index=printable).to_string(index_names=False)}")
        for title, lines in self._lists():
            items = (
                fill(printable(line), _TEXT_WIDTH, initial_indent="  ", subsequent_indent="    ") for line in lines
            )
            parts.append("\n".join([title, *items]))
        return "\n\n".join(parts)

    def _repr_html_(self) -> str:
        """Return the same summary as HTML, which a Jupyter notebook shows in place of the text."""
        parts = [f"<p>{escape(self._headline())}</p>"]
        parts += [f"<h4>{escape(title)}</h4>{table.to_html(index_names=False)}" for title, table in self._tables()]
        for title, lines in self._lists():
            parts.append(f"<h4>{title}</h4><ul>{''.join(f'<li>{escape(line)}</li>' for line in lines)}</ul>")
        return f"<div>{''.join(parts)}</div>"

    def _headline(self) -> str:
        """Return the summary's opening sentences: the output, the number of runs, the fit's quality and the method."""
        runs = f"{self.n_runs:,} runs"
        if self.n_dropped:
            runs += f" ({self.n_dropped:,} left out)"
        if np.isnan(self.q2):
            return f"{self._subject()}: the output is constant over {runs}."
        how_to_read = "" if self.dependent is None else f" {wording.HOW_TO_READ}"
        return (
            f"{self._subject()}: {runs}. {self._quality()}.{other_scores(self)} Metamodel: {self.method}.{how_to_read}"
        )

    def _subject(self) -> str:
        """Return the words by which the headline names the output."""
        return self.output

    def _quality(self) -> str:
        """Return the headline's sentence on how well the metamodel predicts, without its full stop."""
        return f"Q2 = {self.q2:.4f} in cross-validation, which leaves {self.unexplained:.1%} unexplained"

    def _caveat(self) -> str:
        """Return the words to add to a title of Sobol indices if they ignore a dependence among the inputs."""
        return "" if self.dependent is None else wording.AS_IF_INDEPENDENT

    def _tables(self) -> list[tuple[str, pd.DataFrame]]:
        """Return the summary's tables as text, each with its title. A constant output has none."""
        if np.isnan(self.q2):
            return []
        tables = []
        for title, table in wording.leading_tables(self.dependent, self.dependent_groups, self.level):
            estimates = table.columns[::3]  # each is followed by its lower and its upper bound
            tables.append((title, _with_intervals(table, *estimates)))

        ranked = self.indices.sort_values("ST", ascending=False, kind="stable")
        indices = _with_intervals(ranked, "S1", "ST").assign(shapley=ranked["shapley"].map("{:.3f}".format))
        tables.append((f"Indices{self._caveat()}, with {100 * self.level:g}% intervals", indices))

        interactions = self.terms[(self.terms["order"] != 1) & (self.terms["S"] >= _LEAST_SHOWN)]
        if len(interactions):
            tables.append(("Largest interactions", _with_intervals(interactions.head(_SHOWN_INTERACTIONS), "S")))
        if self.input_groups is not None:
            tables.append(("Groups", _with_intervals(self.input_groups, "S1", "ST")))
        return tables

    def _lists(self) -> list[tuple[str, list[str]]]:
        """Return the lists that end the summary, each with its title: the input laws, and any warnings."""
        lists = [("Input laws", [*map(repr, self._laws), *joint_law_of(self)]), ("Warnings", self.warnings)]
        return [(title, lines) for title, lines in lists if lines]


def other_scores(result: Summary) -> str:
    """Return the sentences on what the noise allows and on a new design, each after a space, where they apply."""
    text = ""
    if result.q2_ceiling is not None:
        noise = 1 - result.q2_ceiling
        text += f" Noise makes up {noise:.1%} of the variance, so it allows a Q2 of about {result.q2_ceiling:.4f}."
    if result.q2_new_design is not None:
        text += f" Q2 is for the designs that the table lists; for a new design it is {result.q2_new_design:.4f}."
    return text


def laws_of(result: Summary) -> Laws:
    """Return the input laws under which a result's indices hold."""
    return result._laws


def joint_law_of(result: Summary) -> list[str]:
    """Return a line of description for each set of inputs that move together. Independent inputs give none."""
    return result._joint_law or []


def _with_intervals(table: pd.DataFrame, *keys: str) -> pd.DataFrame:
    """Return a table of texts such as ``0.250 [0.210, 0.290]``, from each key's column and its _low and _high."""
    texts = {}
    for key in keys:
        rows = table[[key, f"{key}_low", f"{key}_high"]].to_numpy()
        texts[key] = [f"{estimate:.3f} [{low:.3f}, {high:.3f}]" for estimate, low, high in rows]
    return pd.DataFrame(texts, table.index)
