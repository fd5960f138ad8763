"""The exact Hoeffding decomposition of a weighted sum of kriging means."""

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

_LISTED = 255  # every term of eight inputs


@dataclass(frozen=True)
class AnovaMixture(Mixture, tag="kriged-mixture"):
    """Processes on the same laws, whose weighted mean has exact terms."""

    parts: Sequence[AnovaKriging]
    has_terms = True

    @cached_property
    def terms(self) -> Terms:
        groups, decomposition = self._listed_groups(), Decomposition(self)
        return Terms(decomposition.intercept, groups, *decomposition.variances(groups))

    def term_values(self, positions: Floats, groups: Sequence[Group]) -> Floats:
        return np.tensordot(self.weights, [part.term_values(positions, groups) for part in self.parts], 1)

    def rest_within(self, inputs: Sequence[int]) -> float:
        return Decomposition(self).rest_within(inputs, self._listed_groups())

    def _listed_groups(self) -> list[Group]:
        """Every main effect and every term of the trend, and the interactions that are largest under the prior."""
        processes = [part.process for part in self.parts]
        strengths = self.weights @ [process.parameters.coupling * process.parameters.shared for process in processes]
        groups = {(a,) for a in range(len(strengths))} | {g for process in processes for g in process.trend.groups if g}
        return sorted(groups.union(likeliest_groups(strengths, _LISTED)), key=lambda group: (len(group), group))


class Decomposition:
    """A kriging mean's interactions are a sum, over its centres, of products of one-dimensional functions.

    The integral of a product of two of them is the product of their factors' integrals. Factors are held at each
    law's nodes, times the roots of the weights, so that those integrals are dot products.
    """

    def __init__(self, mixture: AnovaMixture) -> None:
        blend, first = list(zip(mixture.weights, mixture.parts, strict=True)), mixture.parts[0].process
        self.d, self.polynomials = len(first.kernels), []
        self.weights = np.concatenate([w * part.weights / part.process.parameters.coupling for w, part in blend])
        self.factors: list[Floats] = []
        self.mains: list[Floats] = []
        for a, rule in enumerate(kernel.measure for kernel in first.kernels):
            roots, factors, main = np.sqrt(rule.weights), [], np.zeros(len(rule.nodes))
            for weight, part in blend:
                kernel, prior = part.process.kernels[a], part.process.parameters
                sections = roots[:, None] * kernel.matrix(kernel.locate(rule.nodes), part.process.points[a])
                main += weight * prior.main[a] * (sections @ part.weights)
                factors.append(prior.coupling * prior.shared[a] * sections)
            self.factors.append(np.hstack(factors))
            self.mains.append(main)
            self.polynomials.append(first.trend.polynomials[a].values(rule.nodes) * roots)
        self.trend: dict[tuple[int, ...], float] = {}
        for weight, part in blend:
            for degrees, coefficient in zip(part.process.trend.degrees.tolist(), part.coefficients, strict=True):
                self.trend[tuple(degrees)] = self.trend.get(tuple(degrees), 0) + weight * coefficient
        self.intercept = float(self.trend.pop((0,) * self.d))

    def variances(self, groups: Sequence[Group]) -> tuple[Floats, UnlistedTerms | None]:
        """The variances of `groups`, which must hold the trend's; and what they leave, if anything."""
        variances, total = np.zeros(len(groups)), 0.0
        is_complete = len(groups) == 2**self.d - 1
        # A term of k inputs gives each the share 1 / k, which is the integral of t^(k - 1) over [0, 1].
        dampings, rule = gauss_rule(np.array([0.0, 1.0]), min(self.d // 2 + 1, 6))
        by_input = np.zeros((len(rule) + 1, self.d))
        for rows, weights, tiles in self._tiles(range(self.d)):
            for i, group in enumerate(groups):
                if len(group) > 1:
                    products = apply_product([tiles[a] for a in group], weights[None], threads())
                    variances[i] += self.weights[rows] @ products[:, 0]
            if not is_complete:
                flat, pairs = tiles.reshape(self.d, -1), np.outer(self.weights[rows], weights).ravel()
                total += float(interactions(flat) @ pairs)
                by_input += interactions_by_input(flat, pairs, np.append(dampings, 1.0))
        rest = None
        if not is_complete:
            members = np.array([[a in group for a in range(self.d)] for group in groups])
            variance = max(0.0, total - variances.sum())
            totals = np.clip(by_input[-1] - variances @ members, 0, variance)
            shares = np.clip(rule @ by_input[:-1] - variances / members.sum(axis=1) @ members, 0, totals)
            variance = variance if shares.any() else 0.0
            rest = UnlistedTerms(variance, totals, shares * variance / (shares.sum() or 1))
        return np.maximum(0, variances + self._trend_and_mains(groups)), rest

    def rest_within(self, inputs: Sequence[int], groups: Sequence[Group]) -> float:
        """The variance of the terms of `inputs` that are not among `groups`."""
        places, variance = {a: i for i, a in enumerate(inputs)}, 0.0
        listed = [[places[a] for a in group] for group in groups if len(group) > 1 and places.keys() >= set(group)]
        for rows, weights, tiles in self._tiles(inputs) if len(inputs) > 1 else ():
            products = interactions(tiles.reshape(len(inputs), -1)).reshape(tiles.shape[1:]) @ weights
            for group in listed:
                products -= apply_product([tiles[i] for i in group], weights[None], threads())[:, 0]
            variance += float(self.weights[rows] @ products)
        return max(0.0, variance)

    def _tiles(self, inputs: Sequence[int]) -> Iterator[tuple[slice, Floats, Floats]]:
        """Rows of each input's matrix of integrals, up to the diagonal, with weights that count the rest twice."""
        size = len(self.weights)
        height = max(32, (1 << 19) // (size * len(inputs)))
        for start in range(0, size, height):
            rows = slice(start, start + height)
            weights = np.concatenate([2 * self.weights[:start], self.weights[rows]])
            yield (
                rows,
                weights,
                np.array([self.factors[a][:, rows].T @ self.factors[a][:, : len(weights)] for a in inputs]),
            )

    def _trend_and_mains(self, groups: Sequence[Group]) -> Floats:
        """Main effects are sums of squares. A polynomial adds its own square, and twice its overlap with the rest."""
        places, additions = {group: i for i, group in enumerate(groups)}, np.zeros(len(groups))
        mains = [main.copy() for main in self.mains]
        for degrees, coefficient in self.trend.items():
            group = tuple(a for a, degree in enumerate(degrees) if degree)
            if len(group) == 1:
                mains[group[0]] += coefficient * self.polynomials[group[0]][degrees[group[0]]]
            else:
                overlap = np.prod([self.polynomials[a][degrees[a]] @ self.factors[a] for a in group], axis=0)
                additions[places[group]] += coefficient * (coefficient + 2 * overlap @ self.weights)
        for a, main in enumerate(mains):
            additions[places[a,]] = main @ main
        return additions
