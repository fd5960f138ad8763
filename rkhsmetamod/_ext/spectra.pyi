from collections.abc import Sequence

from rkhsmetamod._arrays import Floats

NOISE: float

class Spectrum:
    rank: int
    n: int
    values: Floats
    vectors: Floats
    def __init__(self, values: Floats, vectors: Floats) -> None: ...

def eigh_in_place(matrix: Floats) -> Floats: ...
def add_gram(features: Floats, gram: Floats) -> None: ...
def feature_spectrum(features: Floats) -> Spectrum: ...
def unpack_product(triangles: Sequence[Floats], n: int) -> Floats: ...
