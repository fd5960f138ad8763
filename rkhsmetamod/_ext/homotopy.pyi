import numpy as np
from numpy.typing import NDArray

from rkhsmetamod._arrays import Floats, Indices

class Homotopy:
    @property
    def unknowns(self) -> int: ...
    @property
    def corners(self) -> int: ...
    def __init__(
        self,
        X: Floats,
        y: Floats,
        starts: Indices,
        weights: Floats,
        coefficients: Floats,
        signs: NDArray[np.int8],
        penalty: float,
        ridge: float,
    ) -> None: ...
    def add_last_row(self, penalty: float) -> bool: ...
    def restart(self, gradient: Floats) -> bool: ...
    def settle(self) -> float: ...
