"""Undoes the real embedding [[Re, -Im], [Im, Re]], in which a modelling language writes a Hermitian matrix.

The embedding has about twice the rows, repeats every eigenvalue, and leaves the dual not unique.
"""

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from qipm_pl.cones import Cone, Hermitian, Orthant, Product, Semidefinite
from qipm_pl.core.arrays import Mask, Sparse
from qipm_pl.problems.conic import ConicForm

COPY_MISMATCH = 1e-14  # The two copies of an entry may differ by this share of it.


def with_hermitian_cones(form: ConicForm) -> tuple[ConicForm, Sparse]:
    """The form with one copy of each embedded matrix, and the Q that folds the copies into it.

    The rows of Q are orthonormal, and the original's duals are Q'z.
    """
    data = sp.hstack([form.G, sp.csr_array(form.h[:, None])], format="csr")
    owners, cones = form.cone.owners, [cone for cone, _ in form.cone]
    folds = {cone: sp.eye_array(cone.size, format="coo") for cone in set(cones)}
    parts = [folds[cone] for cone in cones]
    for cone, rows in form.cone.stacks:
        if isinstance(cone, Semidefinite) and cone.degree % 2 == 0:
            stack = np.arange(len(form.h))[rows].reshape(-1, cone.size)
            for is_found, smaller, fold in _folded(cone.degree // 2, data[stack.ravel()], len(stack)):
                for place in owners[stack[is_found, 0]]:
                    cones[place], parts[place] = smaller, fold
    product = Product.of(*cones)
    if product.size == len(form.h):
        return form, sp.eye_array(len(form.h), format="csr")
    fold = sp.csr_array(sp.block_diag(parts))
    return replace(form, G=sp.csr_array(fold @ form.G), h=fold @ form.h, cone=product), fold


def _folded(order: int, data: Sparse, count: int) -> list[tuple[Mask, Cone, Sparse]]:
    """Of a stack of blocks with these rows of [G | h], those that stand for a complex matrix and those that
    stand for a real one, each with its cone and its part of Q."""

    def has_entries(rows: Sparse) -> Mask:
        """By block and row."""
        return np.asarray(abs(rows).sum(axis=1) > 0).reshape(count, -1)

    cone = Hermitian.of_order(order)
    first, second = _copies(cone)
    one, other = (sp.kron(sp.eye_array(count), copy, format="csr") @ data for copy in (first, second))
    is_unused = abs(first + second).sum(axis=0) == 0  # the diagonal of Im, which must be 0
    differs = has_entries(abs(one - other) > COPY_MISMATCH * abs(one)).any(axis=1)
    embeds = ~np.asarray(differs | has_entries(data)[:, is_unused].any(axis=1))
    is_complex = has_entries(one)[:, cone.real_size :].any(axis=1)
    fold, real = (first + second) / math.sqrt(2), Semidefinite.of_order(order) if order > 1 else Orthant(1)
    return [
        (embeds & is_complex, cone, fold.tocoo()),
        (embeds & ~is_complex, real, fold[: real.size].tocoo()),
    ]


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
