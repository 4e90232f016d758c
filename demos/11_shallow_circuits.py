r"""
Trading depth for circuits
==========================

Real linear programs are sparse, and most are *degenerate*: at the optimum, more limits are tight than are
needed to fix it. Degeneracy gives the Newton matrix a few tiny singular values. The degree of a filter grows
as one over the smallest singular value that it must resolve, so those few would set the depth of every
circuit.

The default method *deflates* them instead. It finds each such direction with shallow circuits, and from then
on handles it with one inner product. ``max_degree`` caps the depth, and the method makes up for the cap with
more circuits. Here we measure that trade.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

import qipm_pl as qipm

BLUE, ORANGE, GREEN = "#0072b2", "#d55e00", "#009e73"

# %%
# A problem of Netlib's kind
# --------------------------
#
# Many problems of the Netlib collection are plans over several periods, and we generate such a plan. A
# factory makes products on shared machines. It may store them for the next period, with some loss, or buy
# them in at a high price. It must meet each period's demand at the least cost.
#
# Each pair of machines shares a crew, whose hours are limited too. When both machines are fully used, so is
# their crew. Three limits are then tight where two would do, which makes the plan degenerate.
#
# To use a problem from Netlib itself, put its file at the path below.

NETLIB_FILE = Path("adlittle.mps")


def production_plan(periods, products, machines, rng):
    hours = rng.lognormal(size=(machines, products)) * (rng.random((machines, products)) < 0.5)
    hours = np.vstack([hours, hours[0::2] + hours[1::2]])  # The machines come first, and then the crews.
    demand = rng.integers(0, 4, (periods, products))
    capacity = hours @ demand.mean(axis=0)

    # The variables of a period are the amounts made, stored and bought.
    each, this_period, last_period = np.eye(products), sp.eye(periods), sp.eye(periods, k=-1)
    supply = sp.kron(this_period, np.kron([1, -1, 1], each)) + sp.kron(
        last_period, np.kron([0, 0.98, 0], each)
    )
    machine_use = sp.kron(this_period, np.kron([1, 0, 0], hours))
    costs = [rng.integers(2, 6, products), np.full(products, 0.1), rng.integers(10, 20, products)]
    costs, capacities = np.tile(np.ravel(costs), periods), np.tile(capacity, periods)
    return qipm.LP(costs, machine_use, capacities, supply, demand.ravel(), name="plan")


if NETLIB_FILE.exists():
    problem = qipm.read(NETLIB_FILE)
else:
    problem = production_plan(periods=8, products=8, machines=4, rng=np.random.default_rng(1))
print(problem)

# %%
# A few small singular values
# ---------------------------
#
# To see the difficulty, we solve the problem once with a classical linear solver, and keep its last Newton
# matrix. This is only for the picture: the quantum solves below compute no singular value.

matrices = []


def keep(matrix, rhs):
    matrices.append(sp.csc_array(matrix))
    return sp.linalg.spsolve(matrices[-1], rhs)


qipm.solve(problem, linear_solver=keep)
last = matrices[-1]
singular_values = np.linalg.svd(last.toarray(), compute_uv=False)[::-1]
singular_values /= singular_values.max()
print(f"a filter that resolved every direction would need a degree of about {3 / singular_values[0]:,.0f}")

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.6), width_ratios=[4, 5], layout="constrained")
left.spy(last, markersize=0.7, color=BLUE)
left.set(title=f"{last.shape[0]} unknowns, {last.nnz:,} nonzeros", xticks=[], yticks=[])
right.loglog(1 + np.arange(len(singular_values)), singular_values, ".", color=BLUE)
right.axhline(3 / 15, color=ORANGE, linestyle="--", label="the gap of a filter of degree 15")
right.set(title="Singular values, over the largest", xlabel="place, from the smallest")
right.grid(alpha=0.25)
right.legend(frameon=False, loc="lower right")
plt.show()

# %%
# Capping the degree
# ------------------
#
# Now we solve it with circuits, under ever lower caps. The matrix is in the sparse encoding, and the device
# is the emulator ``qipm.sparse``. Neither factorises anything, and the work of both follows the nonzeros.

caps = [15, 9, 7, 5, 3]
results = {cap: qipm.solve(problem, device="qipm.sparse", max_degree=cap, seed=0) for cap in caps}
solved = {cap: result for cap, result in results.items() if result.status == "optimal"}

for cap, result in results.items():
    print(f"max_degree={cap:<3} {result.status}, {result.resources.circuits:,} circuits")

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.5), layout="constrained")
counts = [result.resources.circuits for result in solved.values()]
left.bar_label(left.bar(list(map(str, solved)), counts, color=BLUE), fmt="{:,.0f}")
left.set(title="Circuits in the whole solve", xlabel="max_degree", yticks=[])
left.margins(y=0.12)
for cap, colour in [(3, ORANGE), (7, GREEN), (15, BLUE)]:
    steps = results[cap].history[1:]
    deflated = [step.deflated for step in steps]
    right.plot([step.iteration for step in steps], deflated, "o-", color=colour, markersize=4, label=cap)
right.set(title="Directions deflated", xlabel="step")
right.locator_params(integer=True)
right.legend(frameon=False, title="max_degree")
plt.show()

# %%
# A lower cap leaves more singular values below the filter's gap, so more directions must be deflated. A
# moderate cap costs few extra circuits, or none. Under the lowest caps their number climbs. On a noisy
# machine the trade can still be worth making, because the signal falls exponentially with the depth.
#
# The directions may number half the unknowns at most, so that deflation cannot take the place of the
# circuits. A solve that cannot go on within its cap ends with the status ``limit``.
#
# Checking the answer
# -------------------
#
# Every cap was kept, and every optimum agrees with that of HiGHS, through SciPy.

sign = -1 if problem.maximize else 1
reference = linprog(sign * problem.c, problem.A_ub, problem.b_ub, problem.A_eq, problem.b_eq, problem.bounds)
optimum = problem.objective(reference.x)

assert min(solved) <= 7
assert all(result.resources.max_degree <= cap for cap, result in results.items())
assert all(np.isclose(result.objective, optimum, rtol=1e-5) for result in solved.values())
