"""Sensitivity indices from the variances of a function's terms."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from rkhsmetamod._arrays import Floats, Group
from rkhsmetamod.core.function import Terms, UnlistedTerms


class VarianceShares:
    """The terms' shares of the variance, for several functions: a row each, in every result."""

    def __init__(self, n_inputs: int, terms: Terms, rest_within: Callable[[Sequence[int]], float] | None = None):
        self.n_inputs, self.groups, self._rest_within = n_inputs, terms.groups, rest_within
        self.rest, variances = terms.rest or UnlistedTerms.none(n_inputs), np.atleast_2d(terms.variances)
        total = variances.sum(axis=1, keepdims=True) + self.rest.variance
        self._inverse = np.divide(1, total, out=np.zeros_like(total), where=total > 0)
        self.shares = variances * self._inverse

    @cached_property
    def _members(self) -> Floats:
        members = np.zeros((len(self.groups), self.n_inputs))
        for row, group in zip(members, self.groups, strict=True):
            row[list(group)] = 1
        return members

    def terms(self, groups: Sequence[Group]) -> Floats:
        """The empty group stands for all terms that are not among the others."""
        places = {group: i for i, group in enumerate(self.groups)}
        padded = np.pad(self.shares, ((0, 0), (0, 1)))
        shares = padded[:, [places.get(group, -1) for group in groups]]
        if () in groups:
            shares[:, groups.index(())] = np.maximum(0, (self._inverse[:, 0] > 0) - shares.sum(axis=1))
        return shares

    def first(self) -> Floats:
        return self.terms([(a,) for a in range(self.n_inputs)])

    def total(self) -> Floats:
        return np.clip(self.shares @ self._members + self._inverse * self.rest.totals, self.first(), 1)

    def shapley(self) -> Floats:
        """Each term is split equally among its inputs."""
        equal_parts = self._members / self._members.sum(axis=1, keepdims=True)
        return np.clip(self.shares @ equal_parts + self._inverse * self.rest.shares, self.first(), self.total())

    def closed(self, sets: Sequence[Group]) -> Floats:
        """For each set of inputs, the share of the terms that hold no other input."""
        columns = []
        for inputs in sets:
            others = [a for a in range(self.n_inputs) if a not in inputs]
            inside = self._members[:, others].sum(axis=1) == 0
            columns.append(self.shares @ inside + self._inverse[:, 0] * self._rest_of(inputs, others))
        return np.minimum(np.column_stack(columns), 1)

    def touching(self, sets: Sequence[Group]) -> Floats:
        """For each set of inputs, the share of the terms that hold any of them."""
        others = [tuple(a for a in range(self.n_inputs) if a not in inputs) for inputs in sets]
        return np.maximum((self._inverse > 0) - self.closed(others), self.closed(sets))

    def between(self, pairs: Sequence[tuple[Group, Group]]) -> Floats:
        """For each pair of sets, the share of the listed terms that hold inputs of both, and no other."""
        orders, columns = self._members.sum(axis=1), []
        for pair in pairs:
            first, second = (self._members[:, list(inputs)].sum(axis=1) for inputs in pair)
            columns.append(self.shares @ ((first > 0) & (second > 0) & (first + second == orders)))
        return np.column_stack(columns)

    def _rest_of(self, inputs: Sequence[int], others: Sequence[int]) -> float:
        least = max(0.0, self.rest.variance - self.rest.totals[list(others)].sum())
        if len(inputs) < 2 or len(others) < 2 or not self.rest.variance or self._rest_within is None:
            return least if len(inputs) > 1 else 0.0
        return min(self._rest_within(inputs), self.rest.variance)
