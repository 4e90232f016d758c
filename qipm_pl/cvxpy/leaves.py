"""A model's parameters and variables as real vectors: the real parts by rows, then any imaginary parts."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from qipm_pl.core.arrays import Array, Sparse, largest, real_array, real_or_complex
from qipm_pl.errors import InputError

MIRRORED = ("PSD", "NSD", "hermitian", "symmetric")
WORDS = {
    "PSD": "symmetric and positive semidefinite",
    "NSD": "symmetric and negative semidefinite",
    "nonneg": "nonnegative",
    "nonpos": "nonpositive",
    "pos": "positive",
    "neg": "negative",
    "diag": "diagonal",
    "imag": "imaginary",
    "bounds": "within its bounds",
    "sparsity": "zero outside its pattern",
}
# A value may miss an attribute by this share of its largest entry. For the symmetric kinds, that leaves room
# for single precision, and for a finite difference in one entry.
LEEWAY, MIRRORED_LEEWAY = 1e-10, 1e-4


def flat(value: Any, is_complex: bool) -> Array:
    value = np.ravel(value.toarray() if sp.issparse(value) else value)
    return np.asarray(np.append(value.real, value.imag) if is_complex else value.real, dtype=float)


def unflat(vectors: Any, shape: tuple[int, ...], is_complex: bool) -> Any:
    """Undoes `flat` along the last axis, in operations that every framework has."""
    if is_complex:
        half = vectors.shape[-1] // 2
        vectors = vectors[..., :half] + 1j * vectors[..., half:]
    return vectors.reshape((*vectors.shape[:-1], *shape))


def real_size(leaf: Any) -> int:
    return int(leaf.size * (1 + leaf.is_complex()))


def checked_value(parameter: Any, value: Any) -> Array:
    """The flat value, which must have the parameter's attributes."""
    name = f"parameter {parameter.name()}"
    value = (
        real_or_complex(name, value)
        if parameter.is_complex()
        else real_array(name, value, allow_infinite=True)
    )
    kinds = [kind for kind, setting in parameter.attributes.items() if setting not in (None, False)]
    if kinds:
        finite = np.nan_to_num(value)
        leeway = MIRRORED_LEEWAY if set(kinds) & set(MIRRORED) else LEEWAY
        if largest(np.abs(_nearest_allowed(parameter, finite) - finite)) > leeway * largest(
            np.abs(value[np.isfinite(value)])
        ):
            wanted = " and ".join(WORDS.get(kind, kind) for kind in kinds)
            raise InputError(f"{name} must be {wanted}, as it was declared")
    return flat(mirrored(parameter, value), parameter.is_complex())


def mirrored(parameter: Any, value: Any) -> Any:
    """CVXPY reads one triangle of a symmetric parameter. With this, both count, and share the gradient."""
    if parameter.ndim < 2 or not any(parameter.attributes[kind] for kind in MIRRORED):
        return value
    return value / 2 + np.swapaxes(value, -1, -2).conj() / 2


def selection_of(function: Callable[[Array], Array], size: int) -> Sparse | None:
    """The matrix of a linear function whose every output is a multiple of one input. None for any other.

    CVXPY rearranges values in such functions, and three calls tell all about one.
    """
    weights, numbered = function(np.ones(size)), function(np.arange(1.0, size + 1))
    rows = np.flatnonzero(weights)
    columns = np.rint(numbered[rows] / weights[rows]).astype(int) - 1
    matrix = sp.csr_array((weights[rows], (rows, columns.clip(0, size - 1))), shape=(len(weights), size))
    trial = np.cos(np.arange(size))
    return matrix if np.allclose(matrix @ trial, function(trial), rtol=0, atol=1e-12) else None


def _nearest_allowed(parameter: Any, value: Any) -> Any:
    if parameter.sparse_idx is not None:  # CVXPY warns of a dense value here.
        kept = np.zeros_like(value)
        kept[parameter.sparse_idx] = value[parameter.sparse_idx]
        return kept
    nearest = parameter.project(value)  # This leaves a value alone if it has several attributes.
    nearest = mirrored(parameter, nearest.toarray() if sp.issparse(nearest) else nearest)
    if parameter.is_nonneg() or parameter.is_nonpos():
        return np.maximum(nearest, 0) if parameter.is_nonneg() else np.minimum(nearest, 0)
    return nearest
