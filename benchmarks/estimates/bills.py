"""Fault-tolerant estimates of portfolios and of problem files, beside a classical solver's time.

python -m benchmarks.estimates.bills [--assets 10 20 50 100 200] [--short-step FILE...] [--shots N] [FILE...]

The exit status is 1 if a portfolio of 100 assets misses its target.
"""

import argparse
import sys
import time
from pathlib import Path

import cvxpy as cp
import highspy
import numpy as np

import qipm_pl as qipm
from benchmarks.common.portfolios import as_qipm, portfolio
from qipm_pl.planning.fault_tolerant.report import duration

TOL = 1e-7
TARGET_ASSETS, TARGET_SEEDS, MOST_T_GATES, MOST_QUBITS = 100, (0, 1, 2), 1e14, 5000
# Dalzell et al. at 100 assets. docs/measurements/estimates.md says where each figure comes from.
THEIR_STEPS, THEIR_SHOTS, THEIR_CONDITION, THEIR_T_COUNT = 8e3, 6e12, 1.6e4, 7e29
THEIR_CALLS_PER_CONDITION = 8000
COLUMNS = (
    *("Problem", "Steps", "Circuits", "Degree", "Bits", "Logical qubits", "T, deepest shot", "T in all"),
    *("Physical qubits", "Time", "Larger machine", "Classical time"),
)


def cpu_seconds(work):
    started = time.process_time()
    work()
    return time.process_time() - started


def clarabel_seconds(model):
    data, chain, _ = model.get_problem_data(cp.CLARABEL)
    return min(cpu_seconds(lambda: chain.solve_via_data(model, data)) for _ in range(3))


def highs_seconds(file):
    """None for a file that HiGHS cannot solve."""
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.readModel(str(file))
    seconds = cpu_seconds(solver.run)
    return seconds if solver.getModelStatus() == highspy.HighsModelStatus.kOptimal else None


def report(name, problem, classical, **options):
    cost = qipm.estimate(problem, tol=TOL, **options)
    cells = [
        name if cost.status.is_verdict else f"{name} ({cost.assumptions[0]})",
        *(f"{count:,}" for count in (cost.iterations, cost.circuits)),
        f"{cost.max_degree:.4g}",
        str(cost.angle_bits or "-"),
        f"{cost.logical_qubits:,}",
        *(f"{count:.1e}" for count in (cost.t_count_per_shot, cost.t_count)),
        f"{cost.physical_qubits:.1e}" if cost.physical_qubits else "-",
        duration(cost.runtime_seconds) if cost.runtime_seconds else "-",
        f"{cost.whole_solve_qubits:.1e}" if cost.whole_solve_qubits else "-",
        f"{1000 * classical:.3g} ms" if classical else "-",
    ]
    print(f"| {' | '.join(cells)} |", flush=True)
    return cost


def report_portfolio(assets, label="", seed=0, per_day=False, **options):
    model = portfolio(assets, seed, per_day)
    return report(f"{assets} assets{label}", as_qipm(model), clarabel_seconds(model), **options)


def print_growth(costs):
    print()
    for name in ("t_count", "t_count_per_shot", "logical_qubits", "physical_qubits", "runtime_seconds"):
        values = [getattr(cost, name) for cost in costs.values()]
        if len(values) > 1 and all(values):
            print(f"{name} grows as assets^{np.polyfit(np.log(list(costs)), np.log(values), 1)[0]:.2f}")


def print_factors(cost):
    """The T count is the product of these, on both sides."""
    their_calls = THEIR_CALLS_PER_CONDITION * THEIR_CONDITION
    factors = {
        "Steps": (THEIR_STEPS, cost.iterations),
        "Shots in a step": (THEIR_SHOTS / THEIR_STEPS, cost.shots / cost.iterations),
        "Condition number": (THEIR_CONDITION, cost.condition_number),
        "Calls in a shot, per unit of condition number": (
            THEIR_CALLS_PER_CONDITION,
            cost.queries / cost.shots / cost.condition_number,
        ),
        "T gates in a call": (THEIR_T_COUNT / THEIR_SHOTS / their_calls, cost.t_count / cost.queries),
    }
    factors["T gates in all"] = tuple(np.prod(list(factors.values()), axis=0))
    print("\n| Factor | Dalzell et al. | Here | Ratio |\n|---|---|---|---|")
    for name, (theirs, ours) in factors.items():
        print(f"| {name} | {theirs:.2g} | {ours:.2g} | {theirs / ours:.2g} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("files", nargs="*", type=Path)
    parser.add_argument("--assets", nargs="*", type=int, default=[10, 20, 50, 100, 200])
    parser.add_argument("--short-step", nargs="*", type=Path, default=[])
    parser.add_argument("--shots", type=int, help="for each circuit of the files; more take fewer circuits")
    parser.add_argument("--time-limit", type=float, help="in seconds, for each of the files")
    options = parser.parse_args()
    print(f"| {' | '.join(COLUMNS)} |\n{'|---' * len(COLUMNS)}|")
    costs, targets = {assets: report_portfolio(assets) for assets in options.assets}, []
    if TARGET_ASSETS in costs:
        others = [report_portfolio(TARGET_ASSETS, f", seed {seed}", seed) for seed in TARGET_SEEDS[1:]]
        targets = [costs[TARGET_ASSETS], *others]
        report_portfolio(TARGET_ASSETS, ", standard deviation", per_day=True)
        report_portfolio(TARGET_ASSETS, ", `max_qubits=300`", max_qubits=300)
        report_portfolio(TARGET_ASSETS, ", `max_degree=15`", max_degree=15, time_limit=120)
    for file in options.files:
        name = file.name.partition(".")[0] + (f", `shots={options.shots}`" if options.shots else "")
        report(name, qipm.read(file), highs_seconds(file), shots=options.shots, time_limit=options.time_limit)
    for file in options.short_step:
        for solver, encoding in [("inversion", "qram"), ("filter", "sparse")]:
            name = f"{file.name.partition('.')[0]}, short-step, {solver}, {encoding}"
            chosen = {"method": "short-step", "linear_solver": solver, "encoding": encoding}
            report(name, qipm.read(file), highs_seconds(file), **chosen)
    print_growth(costs)
    if targets:
        print_factors(targets[0])
    is_met = all(
        cost.status == "optimal" and cost.t_count <= MOST_T_GATES and cost.logical_qubits <= MOST_QUBITS
        for cost in targets
    )
    print(f"\n{time.process_time():.0f} CPU seconds.", "" if is_met else "The target is missed.")
    sys.exit(not is_met)


if __name__ == "__main__":
    main()
