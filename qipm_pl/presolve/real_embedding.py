"""Undoes the real embedding [[Re, -Im], [Im, Re]], in which a modelling language writes a Hermitian matrix.

The embedding has about twice the rows, repeats every eigenvalue, and leaves the dual not unique.
"""

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from qipm_pl.cones import Cone, Hermitian, Orthant, Product, Semidefinite
from qipm_pl.core.arrays import Array, Sparse
from qipm_pl.problems.conic import ConicForm

ROUNDING = 1e-14  # The two copies of an entry may differ by this share of it.


def with_hermitian_cones(form: ConicForm) -> tuple[ConicForm, Sparse]:
    """The form with one copy of each embedded matrix, and the Q that folds the copies into it.

    The rows of Q are orthonormal, and the original's duals are Q'z.
    """
    data = sp.hstack([form.G, sp.csr_array(form.h[:, None])], format="csr")
    cones, folds = [], []
    for cone, rows in form.cone:
        found = _folded(cone.degree // 2, data[rows]) if _may_embed(cone) else None
        smaller, fold = found or (cone, sp.eye_array(cone.size))
        cones.append(smaller)
        folds.append(fold)
    product = Product.of(*cones)
    if product.size == len(form.h):
        return form, sp.eye_array(len(form.h), format="csr")
    fold = sp.csr_array(sp.block_diag(folds))
    return replace(form, G=sp.csr_array(fold @ form.G), h=fold @ form.h, cone=product), fold


def _may_embed(cone: Cone) -> bool:
    return isinstance(cone, Semidefinite) and cone.degree % 2 == 0


def _folded(order: int, data: Sparse) -> tuple[Cone, Sparse] | None:
    """The cone that a block's rows of [G | h] stand for, and its part of Q; None if they embed nothing."""
    cone = Hermitian.of_order(order)
    first, second = _copies(cone)
    one, other = first @ data, second @ data
    unused: Array = 1 - abs(first + second).sum(axis=0)  # the diagonal of Im, which must be 0
    if (abs(one - other) > ROUNDING * abs(one)).nnz or data[np.flatnonzero(unused)].count_nonzero():
        return None
    fold = (first + second) / math.sqrt(2)
    if one[cone.real_size :].count_nonzero():
        return cone, fold
    return Semidefinite.of_order(order) if order > 1 else Orthant(1), fold[: cone.real_size]


def _copies(cone: Hermitian) -> tuple[Sparse, Sparse]:
    """Two matrices, each of which reads the packed Hermitian matrix from the packed embedding."""
    order, (i, j, _) = cone.degree, cone.places
    embedding = Semidefinite.of_order(2 * order)
    index = np.zeros((2 * order, 2 * order), dtype=int)
    index[embedding.places[:2]] = np.arange(embedding.size)
    is_real = np.arange(cone.size) < cone.real_size
    identity = sp.eye_array(embedding.size, format="csr")
    # The upper right block is -Im, so it holds Im[i, j] at (j, i) and its negative at (i, j).
    first = identity[np.where(is_real, index[i, j], index[j, order + i])]
    second = identity[np.where(is_real, index[order + i, order + j], index[i, order + j])]
    return first, sp.diags_array(np.where(is_real, 1.0, -1.0), format="csr") @ second
