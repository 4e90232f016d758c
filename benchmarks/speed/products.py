"""Count matrix products beside PDLP, the best classical method that uses nothing else.

    python -m venv /tmp/pdlp && /tmp/pdlp/bin/pip install ortools scipy
    python -m benchmarks.speed.products DATA/optima.csv --python /tmp/pdlp/bin/python

OR-Tools and HiGHS cannot share a process, so PDLP runs in another interpreter. One of its passes is a product
with A and one with its transpose. One encoding call is a product with the Newton matrix, which holds both,
and it is repeated for every shot. The host's own products with the Newton matrix are not counted here.
"""

import argparse
import json
import pickle
import subprocess
import sys
from pathlib import Path
from statistics import median

import scipy.sparse as sp

import qipm_pl as qipm
from benchmarks.common import measure
from benchmarks.common.lists import chosen

PDLP = """
import json, pickle, sys, time
import numpy as np, scipy.sparse as sp
from ortools.pdlp import solve_log_pb2, solvers_pb2
from ortools.pdlp.python import pdlp

c, matrix, shape, bounds, tol = pickle.load(sys.stdin.buffer)
lp = pdlp.QuadraticProgram()
lp.objective_vector, lp.constraint_matrix = np.array(c), sp.csc_matrix(tuple(matrix), shape)
lp.constraint_lower_bounds, lp.constraint_upper_bounds = map(np.array, bounds[:2])
lp.variable_lower_bounds, lp.variable_upper_bounds = map(np.array, bounds[2:])
settings = solvers_pb2.PrimalDualHybridGradientParams()
criteria = settings.termination_criteria
criteria.simple_optimality_criteria.eps_optimal_relative = tol
criteria.simple_optimality_criteria.eps_optimal_absolute = tol
criteria.time_sec_limit = 300
started = time.process_time()
log = pdlp.primal_dual_hybrid_gradient(lp, settings).solve_log
solved = log.termination_reason == solve_log_pb2.TERMINATION_REASON_OPTIMAL
print(json.dumps([solved, log.solution_stats.cumulative_kkt_matrix_passes, time.process_time() - started]))
"""


def run_pdlp(python, lp, tol):
    """Whether PDLP solved the problem, its passes over the matrix, and its seconds."""
    A = sp.csc_array(lp.A)
    matrix = [part.tolist() for part in (A.data, A.indices, A.indptr)]
    bounds = [part.tolist() for part in (lp.row_lower, lp.row_upper, lp.lower, lp.upper)]
    data = pickle.dumps([(-lp.c if lp.maximize else lp.c).tolist(), matrix, A.shape, bounds, tol])
    done = subprocess.run([python, "-c", PDLP], input=data, stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--python", default=sys.executable, help="an interpreter that has OR-Tools")
    parser.add_argument("--tol", type=float, default=1e-6)
    given = parser.parse_args()
    print("| Problem | Encoding calls | PDLP's passes | Ratio | Seconds | PDLP's seconds | HiGHS's seconds |")
    print("|---" * 7 + "|")
    ratios = []
    for name, row in chosen(given.data):
        if row.get("status") != "optimal" or not isinstance(lp := qipm.read(row["file"]), qipm.LP):
            continue
        (run,) = measure.ours(lp, "qipm.sparse", given.tol, [0])
        solved, passes, seconds = run_pdlp(given.python, lp, given.tol)
        if not solved or run["status"] != "optimal":
            raise SystemExit(
                f"{name}: ours ended as {run['status']}, and PDLP {'solved' if solved else 'failed'}"
            )
        ratios.append(run["encoding_calls"] / passes)
        cells = [
            name,
            f"{run['encoding_calls']:,}",
            f"{passes:,.0f}",
            f"{ratios[-1]:.2f}",
            f"{run['seconds']:.1f}",
        ]
        cells += [f"{seconds:.3f}", f"{measure.classical_reference(lp)['seconds']:.3f}"]
        print(f"| {' | '.join(cells)} |", flush=True)
    print(f"\nmedian ratio {median(ratios):.2f}; below 1 on {sum(r < 1 for r in ratios)} of {len(ratios)}")


if __name__ == "__main__":
    main()
