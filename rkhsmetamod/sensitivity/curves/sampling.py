"""The variances behind a curve's indices, at each of its points, by pick-freeze sampling of the metamodel.

Two independent positions, A and B, swap a set of inputs. The changes that this makes in f(A) and in f(B) are alike as
far as the set acts alone, so their product gives S1 and their squares give ST (Azzini, Mara and Rosati, 2021). Both
vanish for an idle input. The product of two different inputs' changes gives the variance of their interaction.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rkhsmetamod._arrays import Floats, Group
from rkhsmetamod._threads import stop_if_cancelled
from rkhsmetamod.data.curve_grid import Columns
from rkhsmetamod.models.curves.function import VALUES_AT_ONCE, CurveFunction


@dataclass(frozen=True)
class Variances:
    """The last axis runs over the points. `parts` has the variance of each set alone, then with its interactions.

    `pairs` are the interactions of each two inputs, summed over the points with their `weights`.
    """

    whole: Floats
    parts: Floats
    pairs: Floats
    weights: Floats

    @classmethod
    def mean_of(cls, batches: Sequence["Variances"]) -> "Variances":
        means = (np.mean([getattr(batch, name) for batch in batches], axis=0) for name in ("whole", "parts", "pairs"))
        return cls(*means, batches[0].weights)  # type: ignore[call-arg]

    def pointwise(self) -> Floats:
        return np.divide(self.parts, self.whole, out=np.zeros_like(self.parts), where=self.whole > 0)

    def overall(self) -> Floats:
        """S1 of each set, ST of each set, the share of each pair of inputs, and that of all larger interactions."""
        whole, d = self.whole @ self.weights or np.inf, len(self.pairs)
        parts, pairs = self.parts @ self.weights / whole, self.pairs[np.triu_indices(d, 1)] / whole
        return np.r_[parts.ravel(), pairs, (whole < np.inf) - parts[0, :d].sum() - pairs.sum() if d > 2 else 0]


def pick_freeze(
    function: CurveFunction, twins: Floats, sets: Sequence[Group], columns: Columns, weights: Floats
) -> Variances:
    """`twins` has A and B. The `sets` begin with each input alone. `weights` are those of the points at `columns`."""
    _, n, d = twins.shape
    swaps = np.array([np.isin(np.arange(d), inputs) for inputs in [(), *sets]])[:, None, None]
    whole, parts, pairs = np.zeros(len(weights)), np.zeros((2, len(sets), len(weights))), np.zeros((d, d))
    for chunk in np.array_split(twins, min(n, 1 + n * len(swaps) * len(weights) // VALUES_AT_ONCE), axis=1):
        stop_if_cancelled()
        positions = np.where(swaps, chunk[::-1], chunk)
        values = function.predict(positions.reshape(-1, d), columns).reshape(*positions.shape[:3], -1)
        apart = values[: d + 1, 0] - values[: d + 1, 1]
        whole += np.einsum("srt,srt->t", apart, apart) / (2 * (d + 1))
        changes = values[1:]
        changes -= values[0]
        parts[0] -= np.einsum("srt,srt->st", changes[:, 0], changes[:, 1]) / 2
        parts[1] += np.einsum("sart,sart->st", changes, changes) / 4
        pairs += (changes[:d, 0] * weights).reshape(d, -1) @ changes[:d, 1].reshape(d, -1).T
    return Variances(whole / n, parts / n, (pairs + pairs.T) / (2 * n), weights)


def shapley_shares(first: Floats, total: Floats, pairs: Floats) -> Floats:
    """A pair's share is halved. Larger interactions are taken to be of one order, which makes the shares sum to 1."""
    room = total - first
    halves = np.minimum(pairs.sum(axis=1), room) / 2
    larger = room - 2 * halves
    shares = first + halves + larger * np.clip((1 - np.sum(first + halves)) / (larger.sum() or 1), 0, 1 / 3)
    return np.asarray(shares / (shares.sum() or 1))
