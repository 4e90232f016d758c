"""The conic form of the data that CVXPY compiles."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from cvxpy import settings
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver

from qipm_pl.cones import Orthant, Product, SecondOrder, Semidefinite, Zero
from qipm_pl.core.arrays import EPSILONS, Array, Sparse, real_vector, sparse_matrix
from qipm_pl.presolve.cone_recognition import with_rotated_cones
from qipm_pl.presolve.elimination import entry_rows
from qipm_pl.presolve.real_embedding import with_hermitian_cones
from qipm_pl.problems.conic import ConicForm, Mending
from qipm_pl.problems.convexity import convex_part
from qipm_pl.storage.checkpoint import belongs_to
from qipm_pl.wiring.options import PREDICTOR_CORRECTOR, SolveOptions


def recognised_form(data: Any, options: SolveOptions) -> tuple[ConicForm, Sparse]:
    """The form with its rotated and Hermitian cones, and the map from CVXPY's rows to its own."""
    form, turn = with_rotated_cones(_conic_form(data))
    if _needs_real_embedding(form, options):
        return form, turn
    form, fold = with_hermitian_cones(form)
    return form, fold @ turn


def remove_endless_limits(G: Sparse, h: Array, cone: Product) -> None:
    """An infinite limit becomes 0 <= 1 or 0 <= -1, in place, so that the duals keep their places."""
    is_endless = np.isinf(h) & cone.rows_of(Orthant)
    h[is_endless] = np.sign(h[is_endless])
    G.data[is_endless[entry_rows(G)]] = 0
    G.eliminate_zeros()


def convex_quadratic(matrix: Any) -> tuple[Sparse | None, Mending | None]:
    """CVXPY takes the word of `psd_wrap` and of a parameter's attributes, so P is checked here."""
    if matrix is None:
        return None, None
    given = sparse_matrix("the objective's matrix", sp.csr_array(matrix), matrix.shape[1])
    # CVXPY widens data that came in single precision, so their rounding is allowed for.
    P, mending = convex_part(sp.csr_array(given / 2 + given.T / 2), EPSILONS["float32"])
    return (P, mending) if P.nnz else (None, None)


def _needs_real_embedding(form: ConicForm, options: SolveOptions) -> bool:
    """The paper's method takes only real matrices, and the first release's checkpoints hold the embedding."""
    if options.method != PREDICTOR_CORRECTOR:
        return True
    return options.checkpoint is not None and belongs_to(options.checkpoint, form)


def _conic_form(data: Any) -> ConicForm:
    dims = data[ConicSolver.DIMS]
    c = real_vector("the objective", data[settings.C])
    G = sparse_matrix("the constraint matrix", sp.csr_array(data[settings.A]), len(c))
    h = np.array(data[settings.B], dtype=float).reshape(-1)
    cone = Product.of(
        Zero(dims.zero),
        Orthant(dims.nonneg),
        *(SecondOrder(size) if size > 1 else Orthant(size) for size in dims.soc),
        *(Semidefinite.of_order(order) if order > 1 else Orthant(order) for order in dims.psd),
    )
    remove_endless_limits(G, h, cone)
    P, mending = convex_quadratic(data.get(settings.P))
    return ConicForm(c, G, real_vector("the constraints' constant", h), cone, P=P, mending=mending)
