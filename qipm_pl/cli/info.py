"""`qipm info`: what a file holds."""

from typing import Any

import numpy as np

from qipm_pl.cli import common
from qipm_pl.cli.reading import read_or_exit
from qipm_pl.errors import InputError
from qipm_pl.problems.lp import LP
from qipm_pl.problems.qp import QP
from qipm_pl.problems.sdp import SDP, entry_count
from qipm_pl.wiring.options import SolveOptions


def info(
    file: common.File,
    device: common.Device = common.DEFAULT_DEVICE,
    method: common.Method = common.DEFAULT_METHOD,
    encoding: common.Encoding = None,
    linear_solver: common.LinearSolver = None,
    relax: common.Relax = False,
    as_json: common.Json = False,
) -> None:
    """Show what was read from FILE and the qubits that it needs. Solves nothing."""
    options = SolveOptions(device=device, method=method, encoding=encoding, linear_solver=linear_solver)
    problem, _ = read_or_exit(file, relax, as_json=as_json)

    # PennyLane takes seconds to load, which help and a bad file need not wait for.
    from qipm_pl.devices.opening import require_installed
    from qipm_pl.wiring.plan import Plan

    require_installed(device)
    try:
        plan = Plan(problem, options)
        options, qubits = plan.options, plan.wires()
    except InputError as refusal:  # what was read is still worth showing
        common.tell(f"warning: {refusal}")
        qubits = None
    record = {**describe(problem), "method": method, "encoding": options.encoding, "qubits": qubits}
    if as_json:
        common.print_json(record)
    else:
        common.print_fields((key.replace("_", " "), _shown(value)) for key, value in record.items())


def describe(problem: LP | SDP) -> dict[str, Any]:
    """An SDP's rows are the entries in its blocks' upper triangles; its columns are its variables."""
    if isinstance(problem, LP):
        rows, nonzeros, maximize = problem.A.shape[0], problem.A.nnz, problem.maximize
        details: dict[str, Any] = {"equalities": np.count_nonzero(problem.row_lower == problem.row_upper)}
        if isinstance(problem, QP):
            details["quadratic_nonzeros"] = problem.P.nnz
    else:
        rows, nonzeros, maximize = sum(map(entry_count, problem.block_sizes)), problem.conic().G.nnz, False
        details = {"block_sizes": problem.block_sizes}
    return {
        "name": problem.name,
        "kind": type(problem).__name__,
        "sense": "maximize" if maximize else "minimize",
        "rows": rows,
        "columns": len(problem.c),
        "nonzeros": nonzeros,
        **details,
    }


def _shown(value: object) -> str:
    if isinstance(value, tuple):
        return " ".join(map(str, value[:20])) + (f" ... ({len(value)} blocks)" if len(value) > 20 else "")
    return "unknown" if value is None else str(value)
