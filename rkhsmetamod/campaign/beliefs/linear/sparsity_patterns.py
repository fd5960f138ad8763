"""The most probable sparsity patterns, where each group is in or out independently."""

from heapq import heappop, heappush

import numpy as np
from numpy.typing import NDArray
from scipy.special import logit

from rkhsmetamod._arrays import Floats


def likeliest_patterns(probabilities: Floats, most: int, rng: np.random.Generator) -> tuple[NDArray[np.bool_], Floats]:
    """Up to `most` patterns, a row each and likeliest first, and the logarithms of their shares of probability.

    Any pattern is the likeliest one with some groups flipped, and each flip costs that group's |log odds|. With
    the groups sorted by cost, a set of flips leads on to two dearer ones: add the next group, or move its last
    flip there. Every set is reached once, so a heap lists them in order. Equal costs are ordered at random.
    """
    costs = np.abs(logit(probabilities))
    groups = np.lexsort((rng.random(len(costs)), costs))[: min(most, np.isfinite(costs).sum())]
    cost: list[float] = costs[groups].tolist()
    patterns, totals = [probabilities >= 0.5], [0.0]
    heap: list[tuple[float, int, list[int]]] = [(cost[0], 1, [0])] if cost else []
    while heap and len(patterns) < most:
        total, _, flips = heappop(heap)
        pattern = patterns[0].copy()
        pattern[groups[flips]] ^= True
        patterns.append(pattern)
        totals.append(total)
        if (following := flips[-1] + 1) < len(cost):
            for more in ([*flips[:-1], following], [*flips, following]):
                heappush(heap, (sum(cost[i] for i in more), len(more), more))
    logs = -np.array(totals)
    return np.array(patterns), logs - np.logaddexp.reduce(logs)
