from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rkhsmetamod._arrays import Floats

class Pattern:
    order: int
    size: int
    indices: NDArray[np.intc]
    widths: tuple[int, ...]
    def __init__(self, indices: ArrayLike) -> None: ...

class Products:
    pattern: Pattern
    n: int
    def __init__(self, pattern: Pattern, factors: Sequence[Floats]) -> None: ...
    def project(self, x: Floats, threads: int) -> Floats: ...
    def combine(self, weights: Floats, threads: int) -> Floats: ...
    def trace(self, threads: int) -> float: ...
    def fill(self, out: Floats, threads: int) -> None: ...
