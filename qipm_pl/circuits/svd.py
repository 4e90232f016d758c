"""Singular values, for the two stand-ins that factorise: the dilation and the spectral emulator."""

import numpy as np
import scipy.linalg as la

from qipm_pl.core.arrays import Array
from qipm_pl.errors import InputError

NORM_EXCESS = 1e-9
LAST_DIGITS = 1e-14


def singular_triple(matrix: Array) -> tuple[Array, Array, Array]:
    """The full U, sigma and V' of a matrix."""
    try:
        left, values, right = la.svd(matrix, check_finite=False)
    except la.LinAlgError:  # the fast driver now and then fails to converge on Newton matrices
        left, values, right = la.svd(matrix, lapack_driver="gesvd")
    return left, values, right


def require_contraction(largest_singular_value: float, scale: float) -> None:
    """A block of a unitary cannot stretch a vector."""
    if largest_singular_value > 1 + NORM_EXCESS:
        raise InputError(
            f"scale {scale:.6g} is below the matrix's norm {largest_singular_value * scale:.6g}; "
            "give a larger scale, or none"
        )


def snapped(singular_values: Array) -> Array:
    """Values within rounding of 1 become 1, since sqrt(1 - sigma^2) would magnify that rounding to 1e-8."""
    return np.where(singular_values > 1 - LAST_DIGITS, 1.0, singular_values)
