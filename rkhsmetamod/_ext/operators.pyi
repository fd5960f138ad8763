from collections.abc import Sequence

from rkhsmetamod._arrays import Floats, Indices

from .products import Products
from .spectra import Spectrum

class Operator:
    n: int
    leftover: float
    nugget: float
    floor: float
    def times(self, x: Floats, threads: int) -> Floats: ...
    def quadratic(self, x: Floats, threads: int) -> float: ...

class FeatureOperator(Operator):
    products: Products
    def __init__(self, products: Products, leftover: float, probe_rows: Indices, probes: Sequence[Floats]) -> None: ...

class DenseOperator(Operator):
    def __init__(self, triangles: Sequence[Floats], n: int) -> None: ...

class BrownianOperator(Operator):
    def __init__(self, points: Sequence[Floats]) -> None: ...

class SpectralOperator(Operator):
    spectrum: Spectrum
    def __init__(self, spectrum: Spectrum) -> None: ...
