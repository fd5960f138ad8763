"""The most probable sparsity patterns, where each group is in or out independently, by a best-first search.

Any pattern is the likeliest one with some groups flipped, and each flip costs that group's |log odds|. With the groups
sorted by cost, a set of flips leads on to two dearer ones: add the next group, or move its last flip to that group.
Every set is reached once in this way, so a heap lists them in order.
"""

from heapq import heappop, heappush

import numpy as np
from numpy.typing import NDArray
from scipy.special import logit

from rkhsmetamod._arrays import Floats


def likeliest_patterns(probabilities: Floats, most: int, rng: np.random.Generator) -> tuple[NDArray[np.bool_], Floats]:
    """Return up to `most` patterns, a row each and likeliest first, and the logarithms of their probabilities.

    Those are scaled to sum to 1 over the patterns that are returned. Groups of equal cost are ordered at random.
    """
    all_costs = np.abs(logit(probabilities))
    n_flippable = min(most, np.isfinite(all_costs).sum())
    cheapest = np.lexsort((rng.random(len(all_costs)), all_costs))[:n_flippable]
    costs: list[float] = all_costs[cheapest].tolist()
    patterns = [probabilities >= 0.5]
    pattern_costs = [0.0]
    # An entry has a pattern's cost, its number of flips, and those flips as indices into `cheapest`.
    heap: list[tuple[float, int, list[int]]] = [(costs[0], 1, [0])] if costs else []
    while heap and len(patterns) < most:
        cost, _, flips = heappop(heap)
        pattern = patterns[0].copy()
        pattern[cheapest[flips]] ^= True
        patterns.append(pattern)
        pattern_costs.append(cost)
        following = flips[-1] + 1
        if following < len(costs):
            for successor in ([*flips[:-1], following], [*flips, following]):
                heappush(heap, (sum(costs[i] for i in successor), len(successor), successor))
    logs = -np.array(pattern_costs)
    return np.array(patterns), logs - np.logaddexp.reduce(logs)
