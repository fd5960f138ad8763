from enum import IntEnum

from rkhsmetamod._arrays import Floats

from .operators import Operator
from .spectra import Spectrum

class Need(IntEnum):
    NOTHING = 0
    SHARPER_TEST = 1
    LARGER_HEAD = 2
    FINER_OPERATOR = 3
    BREATH = 4

class Block:
    mu: float
    gamma: float
    reach: float
    weight: float
    norm_h: float
    norm_n: float
    demand: float
    head_nugget: float
    head_miss: float
    active: bool
    exact: bool
    operator: Operator | None
    head: Spectrum | None
    fit: Floats
    theta: Floats
    def __init__(self, n: int) -> None: ...
    def use_operator(self, operator: Operator) -> None: ...
    def use_head(self, head: Spectrum, nugget: float, miss: float) -> None: ...
