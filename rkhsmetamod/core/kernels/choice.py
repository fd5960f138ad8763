"""Check the user's `kernel` and `length_scale` arguments, and turn them into a Mercer basis for each input."""

from collections.abc import Callable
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

# The kernels that a user may name. The delta kernel is kept for categorical inputs.
KERNELS = tuple(name for name in FAMILIES if name != "delta")
DEFAULT_KERNEL = "matern"

# The knots of a basis cannot resolve a kernel with a shorter length scale than this.
_MIN_LENGTH_SCALE = 0.01
# With a longer length scale than this, a kernel is so flat that centring leaves little but rounding error.
_MAX_LENGTH_SCALE = 100
# A basis is slow to build but takes megabytes, so only this many are cached between fits.
_KEPT_BASES = 16
# A user's kernel is checked on this many points, whose Gram matrix is cheap to decompose.
_CHECKED_POINTS = 64
# The asymmetry and the negative eigenvalue that are put down to rounding, as shares of that matrix's largest entry.
_SYMMETRY_TOLERANCE = 1e-10
_EIGENVALUE_TOLERANCE = 1e-9


def bases_for(laws: Laws, kernel: Any, length_scale: Any) -> list[MercerBasis]:
    """Return each input's Mercer basis. Numeric inputs with the same measure and length scale share one object."""
    kernel = DEFAULT_KERNEL if kernel is None else kernel
    numeric_basis: Callable[[Measure, float], MercerBasis]
    if callable(kernel):
        _check_user_kernel(kernel)
        # A function may be unhashable, or change between fits, so its bases are cached for this call only.
        numeric_basis = cache(partial(_new_basis, kernel))
    elif isinstance(kernel, str) and kernel in KERNELS:
        numeric_basis = partial(kept_basis, kernel)
    else:
        raise ValueError(f"kernel must be one of {', '.join(KERNELS)}, or a function k(u, v); got {kernel!r}")

    def basis(law: InputLaw, scale: float) -> MercerBasis:
        """Return one input's Mercer basis. The length `scale` applies only if the input is numeric."""
        if law.kind != "categorical":
            return numeric_basis(law.measure, scale)
        # The delta kernel puts all levels equally far apart. It takes the variance that a uniform input's kernel has,
        # so that the terms of both kinds of input pay a similar penalty.
        variance = numeric_basis(unit_uniform(), 1.0).trace
        return MercerBasis.of(CentredKernel("delta", law.measure, variance=variance))

    return [basis(law, scale) for law, scale in zip(laws, length_scales(laws, length_scale), strict=True)]


def length_scales(laws: Laws, length_scale: Any) -> list[float]:
    """Return each input's length scale, from one number, a list, or a mapping by name that defaults to 1."""
    names = [law.name for law in laws]
    scales = per_input(length_scale, names, "length_scale", is_single=isinstance(length_scale, Real), default=1)
    for scale in scales:
        if not (isinstance(scale, Real) and _MIN_LENGTH_SCALE <= float(scale) <= _MAX_LENGTH_SCALE):
            raise ValueError(
                f"length_scale is a share of an input's range, from {_MIN_LENGTH_SCALE} to {_MAX_LENGTH_SCALE}; "
                f"got {scale!r}"
            )
    return [float(scale) for scale in scales]


@lru_cache(maxsize=_KEPT_BASES)
def kept_basis(kernel: str, measure: Measure, length_scale: float) -> MercerBasis:
    """Return the basis of a built-in kernel under `measure`, from a cache that all fits share."""
    return _new_basis(kernel, measure, length_scale)


def _new_basis(kernel: str | KernelFunction, measure: Measure, length_scale: float) -> MercerBasis:
    return MercerBasis.of(CentredKernel(kernel, measure, length_scale))


def _check_user_kernel(kernel: KernelFunction) -> None:
    """Raise a ValueError unless the function's Gram matrix on a grid is symmetric and positive semi-definite."""
    matrix = CentredKernel(kernel, unit_uniform()).uncentred_matrix(np.linspace(0, 1, _CHECKED_POINTS))
    largest = np.abs(matrix).max()
    is_asymmetric = np.abs(matrix - matrix.T).max() > _SYMMETRY_TOLERANCE * largest
    if is_asymmetric or np.linalg.eigvalsh(matrix)[0] < -_EIGENVALUE_TOLERANCE * largest:
        raise ValueError("kernel(u, v) must be symmetric and positive semi-definite on [0, 1]")
