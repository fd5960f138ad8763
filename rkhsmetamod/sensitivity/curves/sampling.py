"""The variances behind a curve's Sobol indices, at each of its points, by pick-freeze sampling of the metamodel.

Two independent settings, A and B, swap a set of inputs. The changes that this makes in f(A) and in f(B) are opposite
as far as the set acts alone, so their product gives S1, and their squares give ST (Azzini, Mara and Rosati, 2021).
Both vanish for an idle input. The product of two different inputs' changes gives the variance of their interaction.

The indices of the whole curve are the generalised ones of Lamboni, Monod and Makowski (2011): each variance is summed
over the points before the ratio is taken.

Where inputs have tails, the settings reach further out than the laws do, and weights make up for it (importance
sampling). A swap keeps the same values between A and B, so one weight serves a row and all its swaps.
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
    """A curve's variance at each point, and the parts of it that are due to sets of inputs."""

    whole: Floats  # (points,)
    parts: Floats  # (2, sets, points): the variance due to each set alone, and then with all its interactions
    pairs: Floats  # (inputs, inputs): the variance of each two inputs' interaction, averaged over the points
    weights: Floats  # (points,): the quadrature weights of that average

    @classmethod
    def mean_of(cls, batches: Sequence["Variances"]) -> "Variances":
        """Return the mean of the estimates from several batches of sampled rows, which have the same `weights`."""
        return cls(
            np.mean([batch.whole for batch in batches], axis=0),
            np.mean([batch.parts for batch in batches], axis=0),
            np.mean([batch.pairs for batch in batches], axis=0),
            batches[0].weights,
        )

    def pointwise(self) -> Floats:
        """Return S1 and ST at each point, shaped as `parts` is. They are 0 where the curve does not vary."""
        return np.divide(self.parts, self.whole, out=np.zeros_like(self.parts), where=self.whole > 0)

    def overall(self) -> Floats:
        """Return the whole curve's indices in one vector. All are 0 if the curve does not vary.

        It has S1 of each set, ST of each set, the share of each pair of inputs, and that of all larger interactions.
        """
        n_inputs = len(self.pairs)
        whole = self.whole @ self.weights or np.inf
        parts = self.parts @ self.weights / whole
        pairs = self.pairs[np.triu_indices(n_inputs, 1)] / whole
        has_larger = n_inputs > 2 and whole < np.inf
        larger = 1 - parts[0, :n_inputs].sum() - pairs.sum() if has_larger else 0
        return np.r_[parts.ravel(), pairs, larger]


@dataclass(frozen=True)
class PairedSample:
    """The two independent samples of settings, A and B. A slice selects rows."""

    a_and_b: Floats  # (2, rows, inputs)
    row_weights: Floats  # (rows,): the importance weights, whose mean over the whole sample is 1

    def __len__(self) -> int:
        return len(self.row_weights)

    def __getitem__(self, rows: slice) -> "PairedSample":
        return PairedSample(self.a_and_b[:, rows], self.row_weights[rows])

    def split(self, count: int) -> list["PairedSample"]:
        """Cut the rows into `count` pieces of about equal size."""
        pieces = zip(np.array_split(self.a_and_b, count, axis=1), np.array_split(self.row_weights, count), strict=True)
        return [PairedSample(*piece) for piece in pieces]


def pick_freeze(
    function: CurveFunction, sample: PairedSample, sets: Sequence[Group], columns: Columns, weights: Floats
) -> Variances:
    """Estimate the variances at the points in `columns`, whose quadrature weights are `weights`.

    The `sets` begin with each input alone, in order.
    """
    _, n_rows, n_inputs = sample.a_and_b.shape
    # Each swap is a mask of inputs. The first swaps nothing, and so gives f(A) and f(B) themselves.
    swaps = np.array([np.isin(np.arange(n_inputs), inputs) for inputs in [(), *sets]])[:, None, None]
    whole = np.zeros(len(weights))
    parts = np.zeros((2, len(sets), len(weights)))
    pairs = np.zeros((n_inputs, n_inputs))
    n_chunks = min(n_rows, 1 + n_rows * len(swaps) * len(weights) // VALUES_AT_ONCE)
    for chunk in sample.split(n_chunks):
        stop_if_cancelled()
        positions = np.where(swaps, chunk.a_and_b[::-1], chunk.a_and_b)
        # The axes are s, the swap; a, which is A or B; r, the row; and t, the point.
        values = function.predict(positions.reshape(-1, n_inputs), columns).reshape(*positions.shape[:3], -1)
        values *= np.sqrt(chunk.row_weights)[:, None]  # every sum below is of products of two differences
        # A and B are still independent after a swap, so each input's swap gives one more estimate of the variance.
        differences = values[: n_inputs + 1, 0] - values[: n_inputs + 1, 1]
        whole += np.einsum("srt,srt->t", differences, differences) / (2 * (n_inputs + 1))
        changes = values[1:]
        changes -= values[0]
        parts[0] -= np.einsum("srt,srt->st", changes[:, 0], changes[:, 1]) / 2
        parts[1] += np.einsum("sart,sart->st", changes, changes) / 4
        pairs += (changes[:n_inputs, 0] * weights).reshape(n_inputs, -1) @ changes[:n_inputs, 1].reshape(n_inputs, -1).T
    return Variances(whole / n_rows, parts / n_rows, (pairs + pairs.T) / (2 * n_rows), weights)


def shapley_shares(first: Floats, total: Floats, pairs: Floats) -> Floats:
    """Return each input's Shapley effect, from its S1, its ST, and the matrix of the pairs' shares.

    An interaction is split equally among its inputs. Those of three or more inputs are known only in total, so they
    are all taken to be of one order: the order that makes the effects sum to 1.
    """
    interactions = total - first
    from_pairs = np.minimum(pairs.sum(axis=1), interactions) / 2
    larger = interactions - 2 * from_pairs
    inverse_order = np.clip((1 - np.sum(first + from_pairs)) / (larger.sum() or 1), 0, 1 / 3)
    shares = first + from_pairs + larger * inverse_order
    return np.asarray(shares / (shares.sum() or 1))
