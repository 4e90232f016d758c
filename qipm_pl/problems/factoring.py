"""Which semidefinite blocks are kept in Kronecker factors, from their sizes alone."""

import numpy as np

from qipm_pl.cones import MatrixCone
from qipm_pl.core.arrays import Array, Indices
from qipm_pl.problems.conic import ConicForm

# Factors take deeper and more circuits, so a block keeps them only if a product is this many times cheaper.
LEAST_GAIN = 8.0
# A product in factors costs about as much as reading this many entries, whatever the order,
FIXED_COST = 10_000
# and one more for this many of its n^3 multiplications.
DENSE_SPEED = 60


def factored_cones(form: ConicForm) -> list[tuple[MatrixCone, slice]]:
    """The blocks that gain by their factors, each with its rows. If none does, the one that comes nearest."""
    gains = _gains(form)
    chosen = np.flatnonzero(gains >= LEAST_GAIN).tolist() or ([int(gains.argmax())] if gains.any() else [])
    parts = [form.cone.parts[place] for place in chosen]
    return [(cone, rows) for cone, rows in parts if isinstance(cone, MatrixCone)]


def gains_by_factors(form: ConicForm) -> bool:
    return bool(np.any(_gains(form) >= LEAST_GAIN))


def written_entries(form: ConicForm) -> Indices:
    """For each cone, its rows times the columns that touch it. A curved cone's scaling fills them all."""
    G, owners, variables = form.G.tocoo(), form.cone.owners, max(1, len(form.c))
    touched = np.unique(owners[G.row] * variables + G.col) // variables
    return np.bincount(touched, minlength=len(form.cone.parts)) * np.bincount(owners)


def _gains(form: ConicForm) -> Array:
    """For each cone, the cost of a product with its rows written out, over the cost in factors."""
    cones = [cone for cone, _ in form.cone]
    orders = np.array([cone.degree if isinstance(cone, MatrixCone) else 0 for cone in cones], dtype=float)
    if not orders.any():
        return orders
    parts = np.array([1 + getattr(cone, "is_complex", False) for cone in cones])
    nonzeros = np.bincount(form.cone.owners, np.diff(form.G.indptr))
    costs = FIXED_COST + nonzeros + parts**2 * orders**3 / DENSE_SPEED
    gains: Array = (orders > 0) * written_entries(form) / costs
    return gains
