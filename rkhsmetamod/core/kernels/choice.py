"""The `kernel` and `length_scale` arguments: a Mercer basis for each input."""

from functools import cache, lru_cache, partial
from numbers import Real
from typing import Any

import numpy as np

from rkhsmetamod._ext.gram import FAMILIES
from rkhsmetamod.inputs.declared import per_input
from rkhsmetamod.inputs.laws import InputLaw, Laws
from rkhsmetamod.inputs.measure import Measure, unit_uniform

from .centred import CentredKernel, KernelFunction
from .mercer import MercerBasis

KERNELS = tuple(name for name in FAMILIES if name != "delta")  # that one is for labels
DEFAULT_KERNEL = "matern"
_SCALES = (0.01, 100)  # beyond these, the knots cannot resolve a kernel, or rounding swamps it


def bases_for(laws: Laws, kernel: Any, length_scale: Any) -> list[MercerBasis]:
    kernel = DEFAULT_KERNEL if kernel is None else kernel
    if not (callable(kernel) or (isinstance(kernel, str) and kernel in KERNELS)):
        raise ValueError(f"kernel must be one of {', '.join(KERNELS)}, or a function k(u, v); got {kernel!r}")
    if callable(kernel):
        _check_function(kernel)
    scales = length_scales(laws, length_scale)
    # A function may be unhashable, or change between fits, so its bases are kept for this call only.
    basis_on = cache(partial(_new_basis, kernel)) if callable(kernel) else partial(kept_basis, kernel)

    def basis(law: InputLaw, scale: float) -> MercerBasis:
        if law.kind != "categorical":
            return basis_on(law.measure, scale)
        # Levels are all equally far apart. With a uniform input's variance, their terms pay a like penalty.
        return MercerBasis.of(CentredKernel("delta", law.measure, variance=basis_on(unit_uniform(), 1.0).trace))

    return [basis(law, scale) for law, scale in zip(laws, scales, strict=True)]


def length_scales(laws: Laws, length_scale: Any) -> list[float]:
    scales = per_input(length_scale, [law.name for law in laws], "length_scale", isinstance(length_scale, Real), 1)
    for scale in scales:
        if not (isinstance(scale, Real) and _SCALES[0] <= float(scale) <= _SCALES[1]):
            raise ValueError(
                f"length_scale is a share of an input's range, from {_SCALES[0]} to {_SCALES[1]}; got {scale!r}"
            )
    return [float(scale) for scale in scales]


def _new_basis(kernel: str | KernelFunction, measure: Measure, scale: float) -> MercerBasis:
    return MercerBasis.of(CentredKernel(kernel, measure, scale))


kept_basis = lru_cache(maxsize=16)(_new_basis)


def _check_function(kernel: KernelFunction) -> None:
    matrix = CentredKernel(kernel, unit_uniform()).uncentred_matrix(np.linspace(0, 1, 64))
    size = np.abs(matrix).max()
    if np.abs(matrix - matrix.T).max() > 1e-10 * size or np.linalg.eigvalsh(matrix)[0] < -1e-9 * size:
        raise ValueError("kernel(u, v) must be symmetric and positive semi-definite on [0, 1]")
