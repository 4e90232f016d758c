"""Answers from HiGHS and Clarabel, to compare with."""

import clarabel
import highspy
import numpy as np
import scipy.sparse as sp

import qipm_pl as qipm


def reference(problem) -> tuple[str | None, float | None]:
    """The status and the objective. The status is None where the reference itself has no verdict."""
    if isinstance(problem, qipm.QP):
        return _quadratic(problem)
    return _highs(problem, problem.c) if isinstance(problem, qipm.LP) else _clarabel(problem, problem.c)


def _highs(lp, costs):
    model, columns = highspy.HighsLp(), sp.csc_array(lp.A)
    model.num_row_, model.num_col_ = columns.shape
    model.col_cost_, model.offset_ = costs, lp.constant
    model.col_lower_, model.col_upper_ = lp.lower, lp.upper
    model.row_lower_, model.row_upper_ = lp.row_lower, lp.row_upper
    model.a_matrix_.start_, model.a_matrix_.index_ = columns.indptr, columns.indices
    model.a_matrix_.value_ = columns.data
    model.sense_ = highspy.ObjSense.kMaximize if lp.maximize else highspy.ObjSense.kMinimize
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("primal_feasibility_tolerance", 1e-9)
    solver.passModel(model)
    solver.run()
    status = solver.getModelStatus().name
    if status == "kOptimal":
        return "optimal", solver.getObjectiveValue()
    return _without_optimum(_highs, lp, costs, "Infeasible" in status or "Unbounded" in status)


def _clarabel(sdp, costs):
    rows, limits, cones = [], [], []
    for A, B in zip(*blocks_of(sdp), strict=True):
        if B.ndim == 1:
            cones.append(clarabel.NonnegativeConeT(len(B)))
        else:
            if np.iscomplexobj(B):
                A, B = (np.block([[M.real, -M.imag], [M.imag, M.real]]) for M in (A, B))
            cones.append(clarabel.PSDTriangleConeT(len(B)))
            i, j = np.tril_indices(len(B))
            A, B = (matrix[..., i, j] * np.where(i == j, 1, np.sqrt(2)) for matrix in (A, B))
        rows.append(-A.T)
        limits.append(-B)
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    quadratic, matrix = sp.csc_matrix((len(costs), len(costs))), sp.csc_matrix(np.vstack(rows))
    solution = clarabel.DefaultSolver(
        quadratic, costs, matrix, np.concatenate(limits), cones, settings
    ).solve()
    status = str(solution.status)
    if status in ("Solved", "AlmostSolved"):
        return "optimal", solution.obj_val
    return _without_optimum(_clarabel, sdp, costs, "Infeasible" in status)


def clarabel_qp(qp):
    """Clarabel's solution, with the objective in the QP's own sense."""
    finite, identity = np.isfinite(qp.b_ub), sp.eye_array(len(qp.c), format="csr")
    below, above = np.isfinite(qp.upper), np.isfinite(qp.lower)
    matrix = sp.vstack([qp.A_eq, qp.A_ub[finite], identity[below], -identity[above]])
    limits = np.concatenate([qp.b_eq, qp.b_ub[finite], qp.upper[below], -qp.lower[above]])
    cones = [clarabel.ZeroConeT(len(qp.b_eq)), clarabel.NonnegativeConeT(len(limits) - len(qp.b_eq))]
    settings, sense = clarabel.DefaultSettings(), -1 if qp.maximize else 1
    settings.verbose = False
    solution = clarabel.DefaultSolver(
        sp.csc_matrix(sp.triu(sense * qp.P)), sense * qp.c, sp.csc_matrix(matrix), limits, cones, settings
    ).solve()
    return solution, sense * solution.obj_val + qp.constant


def _quadratic(qp):
    """Two LPs for HiGHS settle the status: is there a point, and is there a ray on which P vanishes?"""
    if (feasibility := _highs(qp, 0 * qp.c)[0]) != "optimal":
        return feasibility, None

    def cone(limits):
        return np.where(np.isfinite(limits), 0, limits)

    zeros, flat = np.zeros(len(qp.c)), qp.P / (abs(qp.P).max() or 1)
    limits = (np.append(cone(side), zeros) for side in (qp.row_lower, qp.row_upper))
    rays = qipm.LP.from_ranges(qp.c, sp.vstack([qp.A, flat]), *limits, cone(qp.bounds), qp.maximize)
    if (status := _highs(rays, rays.c)[0]) != "optimal":
        return status, None
    solution, objective = clarabel_qp(qp)
    return ("optimal", objective) if str(solution.status) == "Solved" else (None, None)


def _without_optimum(solver, problem, costs, certain):
    """Solvers say "unbounded" on finding a ray, so ask separately whether a feasible point exists."""
    if not certain:
        return None, None
    if not costs.any():
        return "infeasible", None
    feasibility = solver(problem, 0 * costs)[0]
    return "unbounded" if feasibility == "optimal" else feasibility, None


def blocks_of(sdp):
    return (sdp.A, sdp.B) if isinstance(sdp.A, list) else ([sdp.A], [sdp.B])
