import numpy as np
from numpy.typing import NDArray

from rkhsmetamod._arrays import Floats

PRIOR_DEGREES: int
LEVEL_VARIANCE: float

def add_kriging(covariance: Floats, squares: Floats, variance: float, is_gaussian: bool) -> None: ...

class HyperparameterChain:
    log_likelihood: float
    def __init__(
        self,
        pieces: Floats,
        results: Floats,
        repeats: Floats,
        scatter: float,
        noise: float,
        priors: Floats,
        counts: Floats,
        scores: Floats,
        on: NDArray[np.uint8],
    ) -> None: ...
    def sweep(self, heat: float, draws: Floats, may_warp: bool = True) -> None: ...
    def state(self) -> tuple[Floats, Floats, float]: ...
