"""Sobol indices and Shapley effects of independent inputs, from the variances of a function's ANOVA terms.

The terms are uncorrelated, so each has a share of the total variance, and every index is a sum of those shares:

    first-order index of an input   its main effect alone
    total index of an input         every term that involves it
    Shapley effect of an input      every term that involves it, divided by the number of inputs in that term
    closed index of a set           every term that involves no input outside the set

A function may also have a *rest*: terms that are not listed one by one, of which only some sums are known.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from rkhsmetamod._arrays import Floats, Group
from rkhsmetamod.core.function import Terms, UnlistedTerms


class VarianceShares:
    """The sensitivity indices of one function, or of several that have the same terms, such as posterior draws.

    Every result has a row for each function. The indices of a constant function are all 0. If `rest_within` is given,
    it returns the variance of the rest that is due to a set of inputs alone.
    """

    def __init__(self, n_inputs: int, terms: Terms, rest_within: Callable[[Sequence[int]], float] | None = None):
        """Divide each term's variance by its function's whole variance. A constant function gets shares of 0."""
        self.n_inputs = n_inputs
        self.groups = terms.groups
        self.rest = terms.rest or UnlistedTerms.none(n_inputs)
        self._rest_within = rest_within
        variances = np.atleast_2d(terms.variances)
        total = variances.sum(axis=1, keepdims=True) + self.rest.variance
        self._inverse_variance = np.divide(1, total, out=np.zeros_like(total), where=total > 0)
        self._sum_of_shares = np.where(self._inverse_variance > 0, 1.0, 0.0)
        self.shares = variances * self._inverse_variance  # (functions, listed terms)

    @cached_property
    def _members(self) -> Floats:
        """A matrix (listed terms, inputs) that is 1 where the term involves the input, and 0 elsewhere."""
        members = np.zeros((len(self.groups), self.n_inputs))
        for row, group in zip(members, self.groups, strict=True):
            row[list(group)] = 1
        return members

    def terms(self, groups: Sequence[Group]) -> Floats:
        """Return the share of each group's term, which is 0 if the term is not listed.

        The empty group stands for all the variance that the other `groups` leave.
        """
        column_of = {group: i for i, group in enumerate(self.groups)}
        with_zero_column = np.pad(self.shares, ((0, 0), (0, 1)))
        shares = with_zero_column[:, [column_of.get(group, -1) for group in groups]]
        if () in groups:
            shares[:, groups.index(())] = np.maximum(0, self._sum_of_shares[:, 0] - shares.sum(axis=1))
        return shares

    def first(self) -> Floats:
        """Return each input's first-order Sobol index, S1."""
        return self.terms([(a,) for a in range(self.n_inputs)])

    def total(self) -> Floats:
        """Return each input's total Sobol index, ST, kept between S1 and 1."""
        return np.clip(self.shares @ self._members + self._inverse_variance * self.rest.totals, self.first(), 1)

    def shapley(self) -> Floats:
        """Return each input's Shapley effect, kept between S1 and ST. Each term is split equally among its inputs."""
        equal_parts = self._members / self._members.sum(axis=1, keepdims=True)
        effects = self.shares @ equal_parts + self._inverse_variance * self.rest.shares
        return np.clip(effects, self.first(), self.total())

    def closed(self, sets: Sequence[Group]) -> Floats:
        """Return the closed Sobol index of each set of inputs: the share of the terms that involve no other input."""
        columns = []
        for inputs in sets:
            others = [a for a in range(self.n_inputs) if a not in inputs]
            is_inside = self._members[:, others].sum(axis=1) == 0
            rest_share = self._inverse_variance[:, 0] * self._closed_rest_variance(inputs, others)
            columns.append(self.shares @ is_inside + rest_share)
        return np.minimum(np.column_stack(columns), 1)

    def touching(self, sets: Sequence[Group]) -> Floats:
        """Return the total Sobol index of each set of inputs: the share of the terms that involve any of them."""
        complements = [tuple(a for a in range(self.n_inputs) if a not in inputs) for inputs in sets]
        return np.maximum(self._sum_of_shares - self.closed(complements), self.closed(sets))

    def between(self, pairs: Sequence[tuple[Group, Group]]) -> Floats:
        """Return the second-order index of each pair of disjoint sets of inputs.

        That is the share of the listed terms that involve inputs of both sets, and no input outside them.
        """
        orders = self._members.sum(axis=1)
        columns = []
        for first, second in pairs:
            n_in_first = self._members[:, list(first)].sum(axis=1)
            n_in_second = self._members[:, list(second)].sum(axis=1)
            is_between = (n_in_first > 0) & (n_in_second > 0) & (n_in_first + n_in_second == orders)
            columns.append(self.shares @ is_between)
        return np.column_stack(columns)

    def _closed_rest_variance(self, inputs: Sequence[int], others: Sequence[int]) -> float:
        """Return the variance of the unlisted terms that involve only `inputs`, and none of the `others`."""
        if len(inputs) < 2:  # every main effect is listed
            return 0.0
        if len(others) < 2 or not self.rest.variance or self._rest_within is None:
            # This is exact with at most one other input. With more it is a lower bound, since their totals overlap.
            return max(0.0, self.rest.variance - self.rest.totals[list(others)].sum())
        return min(self._rest_within(inputs), self.rest.variance)
