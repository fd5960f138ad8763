"""Type aliases that the whole package uses."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Group: TypeAlias = tuple[int, ...]  # the column numbers of the inputs in one ANOVA term, such as (0, 2)
