"""What the results of `analyze` share, whether the output is a number or a curve: the summary, and plots of indices."""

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

_SHOWN_INTERACTIONS, _LEAST_SHOWN = 6, 0.002


class Summary:
    output: str
    indices: pd.DataFrame
    terms: pd.DataFrame
    input_groups: pd.DataFrame | None
    dependent: pd.DataFrame | None
    dependent_groups: pd.DataFrame | None
    q2: float
    model: Any
    method: str
    level: float
    n_dropped: int
    warnings: list[str]
    observed: Floats
    predicted: Floats
    outcome: str | None = None
    _laws: Laws
    _joint_law: list[str] | None

    @property
    def n_runs(self) -> int:
        """The runs that were used."""
        return len(self.observed)

    @property
    def unexplained(self) -> float:
        """The share of the output's variance that cross-validation does not predict, as noise or as missed effects."""
        return float(np.minimum(1 - self.q2, 1))

    def plot_dependent(self, ax: "Axes | None" = None) -> "Axes":
        """The Shapley, full and unique effects of each input, with their intervals."""
        if self.dependent is None:
            raise ValueError("the inputs count as independent here: use plot_indices, or give analyze a dependence")
        return draw_dependent(ax, self.output, self.dependent, self.level)

    def plot_indices(self, ax: "Axes | None" = None) -> "Axes":
        """S1 and ST of each input, with their intervals."""
        return draw_indices(ax, self.output, self.indices, self.level)

    def __repr__(self) -> str:
        parts = [fill(printable(self._headline()), 110)]
        for title, table in self._tables():
            parts.append(f"{title}\n{table.rename(index=printable).to_string(index_names=False)}")
        for title, lines in self._lists():
            items = (fill(printable(line), 110, initial_indent="  ", subsequent_indent="    ") for line in lines)
            parts.append("\n".join([title, *items]))
        return "\n\n".join(parts)

    def _repr_html_(self) -> str:
        parts = [f"<p>{escape(self._headline())}</p>"]
        parts += [f"<h4>{escape(title)}</h4>{table.to_html(index_names=False)}" for title, table in self._tables()]
        for title, lines in self._lists():
            parts.append(f"<h4>{title}</h4><ul>{''.join(f'<li>{escape(line)}</li>' for line in lines)}</ul>")
        return f"<div>{''.join(parts)}</div>"

    def _headline(self) -> str:
        runs = f"{self.n_runs:,} runs" + (f" ({self.n_dropped:,} left out)" if self.n_dropped else "")
        if np.isnan(self.q2):
            return f"{self._subject()}: the output is constant over {runs}."
        reading = "" if self.dependent is None else f" {wording.HOW_TO_READ}"
        return f"{self._subject()}: {runs}. {self._quality()}. Metamodel: {self.method}.{reading}"

    def _subject(self) -> str:
        return self.output

    def _quality(self) -> str:
        return f"Q2 = {self.q2:.4f} in cross-validation, which leaves {self.unexplained:.1%} unexplained"

    def _caveat(self) -> str:
        return "" if self.dependent is None else wording.AS_IF_INDEPENDENT

    def _tables(self) -> list[tuple[str, pd.DataFrame]]:
        if np.isnan(self.q2):
            return []
        ranked = self.indices.sort_values("ST", ascending=False, kind="stable")
        shapley = ranked["shapley"].map("{:.3f}".format)
        leading = wording.leading_tables(self.dependent, self.dependent_groups, self.level)
        tables = [(title, _with_intervals(table, *table.columns[::3])) for title, table in leading]
        title = f"Indices{self._caveat()}, with {100 * self.level:g}% intervals"
        tables.append((title, _with_intervals(ranked, "S1", "ST").assign(shapley=shapley)))
        interactions = self.terms[(self.terms["order"] != 1) & (self.terms["S"] >= _LEAST_SHOWN)]
        if len(interactions):
            tables.append(("Largest interactions", _with_intervals(interactions.head(_SHOWN_INTERACTIONS), "S")))
        if self.input_groups is not None:
            tables.append(("Groups", _with_intervals(self.input_groups, "S1", "ST")))
        return tables

    def _lists(self) -> list[tuple[str, list[str]]]:
        lists = [("Input laws", [*map(repr, self._laws), *joint_law_of(self)]), ("Warnings", self.warnings)]
        return [(title, lines) for title, lines in lists if lines]


def laws_of(result: Summary) -> Laws:
    return result._laws


def joint_law_of(result: Summary) -> list[str]:
    """A line for each set of inputs that move together."""
    return result._joint_law or []


def _with_intervals(table: pd.DataFrame, *keys: str) -> pd.DataFrame:
    def texts(key: str) -> list[str]:
        return ["{:.3f} [{:.3f}, {:.3f}]".format(*row) for row in table[[key, f"{key}_low", f"{key}_high"]].to_numpy()]

    return pd.DataFrame({key: texts(key) for key in keys}, table.index)
