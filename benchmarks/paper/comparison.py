"""The two methods on the same problems, on qipm.spectral with the qram encoding, at tol=1e-3."""

import qipm_pl as qipm
from benchmarks.paper.problems import centred, named, row

SIZES = [(2, 1, False), (8, 3, False), (3, 3, True)]
RUNS = [("predictor-corrector", "filter"), ("short-step", "inversion"), ("short-step", "filter")]

if __name__ == "__main__":
    print("problem, method, solver, status, steps, qubits, degree, shots, encoding calls, objective's error")
    for size in SIZES:
        problem = centred(*size)
        optimum = qipm.solve(problem, classical=True, tol=1e-9).objective
        for method, solver in RUNS:
            result = qipm.solve(problem, "qipm.spectral", method, "qram", 1e-3, seed=0, linear_solver=solver)
            spent, error = result.resources, abs(result.objective - optimum) / max(1, abs(optimum))
            costs = (float(cost) for cost in (spent.max_degree, spent.shots, spent.encoding_calls))
            row(named(*size), method, solver, result.status, result.iterations, spent.qubits, *costs, error)
