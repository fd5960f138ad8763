"""The exact functional ANOVA (Hoeffding) decomposition of a weighted sum of kriging means.

Apart from the trend, the term of a group v of two or more inputs is a sum over the runs,

    f_v(x) = sum_i w_i prod_(a in v) h_ai(x_a),

where the *factor* h_ai is input a's centred kernel at run i, times the input's strength. The inputs are independent, so
the mean of a product over inputs is the product of the means, and

    Var f_v = sum_ij w_i w_j prod_(a in v) G_a[i, j],  where G_a[i, j] is the mean of h_ai h_aj under input a's law.

Only one-dimensional integrals are needed. The sum over all groups has a closed form too, so the terms that are too
many to list are still accounted for.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rkhsmetamod._arrays import Floats, Group
from rkhsmetamod._ext.anova import interactions, interactions_by_input
from rkhsmetamod._ext.gram import apply_product
from rkhsmetamod._threads import threads
from rkhsmetamod.core.anova.groups import likeliest_groups
from rkhsmetamod.core.function import Terms, UnlistedTerms
from rkhsmetamod.core.mixture import Mixture
from rkhsmetamod.inputs.measure import gauss_rule

from .posterior import AnovaKriging

_LISTED = 255  # the terms that are listed for their prior variance: enough for every term of eight inputs
_MOST_SHAPLEY_NODES = 6  # a Gauss rule of this size gives exact Shapley shares for terms of up to 12 inputs
_TILE_ENTRIES = 1 << 19  # the matrices G are computed in tiles of 4 MB, and never held whole
_LEAST_TILE_ROWS = 32  # matrix products are inefficient on thinner tiles


@dataclass(frozen=True)
class AnovaMixture(Mixture, tag="kriged-mixture"):
    """A weighted mean of kriging posteriors on the same input laws. It knows its ANOVA terms exactly."""

    parts: Sequence[AnovaKriging]
    has_terms = True

    @cached_property
    def terms(self) -> Terms:
        """The mean's intercept and its terms' variances, by quadrature, with the unlisted terms taken together."""
        groups = self._listed_groups()
        decomposition = _Decomposition(self)
        variances, rest = decomposition.variances(groups)
        return Terms(decomposition.intercept, groups, variances, rest)

    def term_values(self, positions: Floats, groups: Sequence[Group]) -> Floats:
        return np.tensordot(self.weights, [part.term_values(positions, groups) for part in self.parts], 1)

    def rest_within(self, inputs: Sequence[int]) -> float:
        return _Decomposition(self).rest_within(inputs, self._listed_groups())

    def _listed_groups(self) -> list[Group]:
        """Return the groups that get a term of their own, lowest order first.

        They are the main effects, the groups in the trends, and the interactions that are largest under the prior.
        """
        strengths = self.weights @ [part.process.parameters.strengths for part in self.parts]
        groups = set(likeliest_groups(strengths, _LISTED))
        groups.update((a,) for a in range(len(strengths)))
        for part in self.parts:
            groups.update(group for group in part.process.trend.groups if group)
        return sorted(groups, key=lambda group: (len(group), group))


class _Decomposition:
    """A mixture's mean in the form above, in which the runs of all its parts make one long sum.

    A function of one input is held as its values at the nodes of that input's quadrature rule, times the square roots
    of the rule's weights. The mean of a product of two functions is then a dot product.
    """

    def __init__(self, mixture: AnovaMixture) -> None:
        """Evaluate each input's factors, main effect and polynomials at the nodes of its quadrature rule.

        All are multiplied by the roots of the rule's weights, so that a dot product is an integral under the law.
        """
        weighted_parts = list(zip(mixture.weights, mixture.parts, strict=True))
        first = mixture.parts[0].process  # all parts have the same quadrature rules and polynomials
        self.n_inputs = len(first.kernels)
        self.weights = np.concatenate(  # w in the formula
            [weight * part.weights / part.process.parameters.coupling for weight, part in weighted_parts]
        )

        # Each of these lists has an entry for each input.
        self.factors: list[Floats] = []  # h in the formula, with shape (nodes, runs)
        self.main_effects: list[Floats] = []  # without the trend's polynomials
        self.polynomials: list[Floats] = []  # with shape (degrees, nodes)
        for a in range(self.n_inputs):
            rule = first.kernels[a].measure
            root_weights = np.sqrt(rule.weights)
            factors = []
            main_effect = np.zeros(len(rule.nodes))
            for weight, part in weighted_parts:
                kernel = part.process.kernels[a]
                parameters = part.process.parameters
                sections = root_weights[:, None] * kernel.matrix(kernel.locate(rule.nodes), part.process.points[a])
                main_effect += weight * parameters.main[a] * (sections @ part.weights)
                factors.append(parameters.strengths[a] * sections)
            self.factors.append(np.hstack(factors))
            self.main_effects.append(main_effect)
            self.polynomials.append(first.trend.polynomials[a].values(rule.nodes) * root_weights)

        self.trend = _merged_trend(mixture)
        self.intercept = float(self.trend.pop((0,) * self.n_inputs))

    def variances(self, groups: Sequence[Group]) -> tuple[Floats, UnlistedTerms | None]:
        """Return the variance of each group's term, and the terms that are left, or None if `groups` is every group.

        `groups` must include every main effect, and every group of the trend.
        """
        is_complete = len(groups) == 2**self.n_inputs - 1
        # A term of k inputs gives each of them the Shapley share 1 / k, which is the integral of t^(k - 1) over [0, 1].
        # So the terms are summed with the factor t^(k - 1), at each node t of a Gauss rule. At t = 1 the sum is plain.
        nodes, node_weights = gauss_rule(np.array([0.0, 1.0]), min(self.n_inputs // 2 + 1, _MOST_SHAPLEY_NODES))
        dampings = np.append(nodes, 1.0)

        listed = np.zeros(len(groups))  # of the kernel's interactions alone, as the next two are
        total = 0.0
        by_input = np.zeros((len(dampings), self.n_inputs))
        for row_weights, column_weights, tiles in self._tiles(range(self.n_inputs)):
            for i, group in enumerate(groups):
                if len(group) > 1:
                    listed[i] += row_weights @ _product_times(tiles, group, column_weights)
            if not is_complete:
                flat = tiles.reshape(self.n_inputs, -1)
                pair_weights = np.outer(row_weights, column_weights).ravel()
                total += float(interactions(flat) @ pair_weights)
                by_input += interactions_by_input(flat, pair_weights, dampings)

        variances = np.maximum(0, listed + self._trend_and_main_variances(groups))
        if is_complete:
            return variances, None
        all_interactions = UnlistedTerms(total, totals=by_input[-1], shares=node_weights @ by_input[:-1])
        return variances, _without_listed(all_interactions, groups, listed)

    def rest_within(self, inputs: Sequence[int], groups: Sequence[Group]) -> float:
        """Return the variance of the interactions among `inputs` that are not listed in `groups`."""
        if len(inputs) < 2:
            return 0.0
        tile_of = {a: i for i, a in enumerate(inputs)}
        listed = [[tile_of[a] for a in group] for group in groups if len(group) > 1 and set(group) <= tile_of.keys()]
        variance = 0.0
        for row_weights, column_weights, tiles in self._tiles(inputs):
            all_interactions = interactions(tiles.reshape(len(inputs), -1)).reshape(tiles.shape[1:])
            row_sums = all_interactions @ column_weights
            for group in listed:
                row_sums -= _product_times(tiles, group, column_weights)
            variance += float(row_weights @ row_sums)
        return max(0.0, variance)

    def _tiles(self, inputs: Sequence[int]) -> Iterator[tuple[Floats, Floats, Floats]]:
        """Yield the matrices G of `inputs` a few rows at a time, as (row weights, column weights, tiles).

        The tiles have the shape (inputs, rows, columns). Since G is symmetric, they end with the block on the diagonal,
        and the columns before that block have twice their weight.
        """
        n_runs = len(self.weights)
        height = max(_LEAST_TILE_ROWS, _TILE_ENTRIES // (n_runs * len(inputs)))
        for start in range(0, n_runs, height):
            end = start + height
            row_weights = self.weights[start:end]
            column_weights = np.concatenate([2 * self.weights[:start], row_weights])
            tiles = np.array([self.factors[a][:, start:end].T @ self.factors[a][:, :end] for a in inputs])
            yield row_weights, column_weights, tiles

    def _trend_and_main_variances(self, groups: Sequence[Group]) -> Floats:
        """Return, for each group, the variance that the formula above leaves out.

        For a main effect that is its whole variance. An interaction gains, from each of the trend's products in it, the
        product's own variance and twice its covariance with the kernel's part.
        """
        index_of = {group: i for i, group in enumerate(groups)}
        variances = np.zeros(len(groups))
        main_effects = [effect.copy() for effect in self.main_effects]
        for degrees, coefficient in self.trend.items():
            group = tuple(a for a, degree in enumerate(degrees) if degree)
            if len(group) == 1:
                (a,) = group
                main_effects[a] += coefficient * self.polynomials[a][degrees[a]]
            else:
                covariances = np.prod([self.polynomials[a][degrees[a]] @ self.factors[a] for a in group], axis=0)
                variances[index_of[group]] += coefficient * (coefficient + 2 * covariances @ self.weights)
        for a, effect in enumerate(main_effects):
            variances[index_of[(a,)]] = effect @ effect
        return variances


def _merged_trend(mixture: AnovaMixture) -> dict[tuple[int, ...], float]:
    """Return the weighted sum of the parts' trends: each product's coefficient, under its degree in each input."""
    trend: dict[tuple[int, ...], float] = {}
    for weight, part in zip(mixture.weights, mixture.parts, strict=True):
        for degrees, coefficient in zip(part.process.trend.degrees.tolist(), part.coefficients, strict=True):
            trend[tuple(degrees)] = trend.get(tuple(degrees), 0) + weight * coefficient
    return trend


def _product_times(tiles: Floats, chosen: Sequence[int], vector: Floats) -> Floats:
    """Return the entrywise product of the `chosen` tiles, times `vector`."""
    return apply_product([tiles[i] for i in chosen], vector[None], threads())[:, 0]


def _without_listed(whole: UnlistedTerms, groups: Sequence[Group], variances: Floats) -> UnlistedTerms:
    """Subtract the terms of `groups`, which have these `variances`, from the sums over all interactions in `whole`.

    Rounding can leave the differences slightly inconsistent, so they are clipped, and the shares are made to add up.
    """
    is_member = np.array([[a in group for a in range(len(whole.totals))] for group in groups])
    variance = max(0.0, whole.variance - variances.sum())
    totals = np.clip(whole.totals - variances @ is_member, 0, variance)
    shares = np.clip(whole.shares - variances / is_member.sum(axis=1) @ is_member, 0, totals)
    if not shares.any():
        return UnlistedTerms(0.0, totals, shares)
    return UnlistedTerms(variance, totals, shares * variance / shares.sum())
