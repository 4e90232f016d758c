"""Cones that a modelling language writes as other cones, seen for what they are."""

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from qipm_pl.cones import Cone, Product, Rotated, SecondOrder, Semidefinite
from qipm_pl.cones.semidefinite import to_matrix, to_vector
from qipm_pl.core.arrays import Array, Sparse, largest
from qipm_pl.problems.conic import ConicForm

ROUNDING = 1e-12


def with_rotated_cones(form: ConicForm) -> tuple[ConicForm, Sparse]:
    """The form with its rows turned, and the orthogonal Q that turns them: the original's duals are Q'z.

    A square u >= x^2 arrives as |(1 - u, 2 x)| <= 1 + u, where a large u hides the 1 that bounds it.
    """
    mix, weights = sp.lil_array(sp.eye_array(len(form.h))), np.ones(len(form.h))
    cones: list[Cone] = []
    for cone, rows in form.cone:
        partner = _partner_of_head(form.G[rows]) if isinstance(cone, SecondOrder) and cone.size > 2 else None
        cones.append(cone if partner is None else Rotated(cone.size))
        if partner is not None:
            head, second, partner = rows.start, rows.start + 1, rows.start + partner
            mix[second, second] = mix[partner, partner] = 0
            mix[partner, second] = mix[head, partner] = mix[second, head] = 1
            mix[second, partner] = -1
            weights[[head, second]] = math.sqrt(0.5)
    # Scaling comes after the sums, so that they cancel exactly.
    scale, mix = sp.diags_array(weights), sp.csr_array(mix)
    G = sp.csr_array(scale @ (mix @ form.G))
    return replace(form, G=G, h=weights * (mix @ form.h), cone=Product.of(*cones)), scale @ mix


def _partner_of_head(data: Sparse) -> int | None:
    """The row of the tail that cancels most of the head's variables, when added or subtracted."""
    head = data[[0]]
    cancelled = np.sum(np.abs(data[1:][:, head.indices].toarray()) == np.abs(head.data), axis=1)
    return 1 + int(np.argmax(cancelled)) if cancelled.any() else None


def with_hermitian_duals(form: ConicForm, z: Array) -> Array:
    """z with each block that stands for a complex matrix, [[Re, -Im], [Im, Re]], put into that shape.

    The constraints cannot see the rest of such a dual, so shot noise stays in it.
    """
    z = z.copy()
    for cone, rows in form.cone:
        if isinstance(cone, Semidefinite) and cone.degree % 2 == 0:
            data = np.vstack([form.G[rows].toarray().T, form.h[rows]])
            if all(largest(_twin(packed) - packed) <= ROUNDING * largest(packed) for packed in data):
                z[rows] = (z[rows] + _twin(z[rows])) / 2
    return z


def _twin(packed: Array) -> Array:
    """J' M J, where J stands for the imaginary unit."""
    (A, B), (C, D) = (np.hsplit(half, 2) for half in np.vsplit(to_matrix(packed), 2))
    return to_vector(np.block([[D, -C], [-B, A]]))
