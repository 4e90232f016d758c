r"""
What it would cost
==================

Would this be fast on a fault-tolerant quantum computer? ``qipm.estimate`` answers with a count, and not
with a formula. It solves the problem on the emulator, notes every circuit and every shot, and prices them in
T gates, the most costly of a fault-tolerant machine's operations.

We price a family of dense random LPs, with as many limits as variables.
"""

from timeit import repeat

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import linprog

import qipm_pl as qipm

BLUE, ORANGE, GREEN, GREY = "#0072b2", "#d55e00", "#009e73", "#777777"
rng = np.random.default_rng(0)


def random_lp(size):
    """Pack the most value within positive limits: always feasible, and always bounded."""
    return qipm.LP(-rng.uniform(1, 2, size), rng.uniform(0, 1, (size, size)), rng.uniform(1, 2, size))


sizes = [4, 8, 16, 32, 64]
problems = [random_lp(size) for size in sizes]
estimates = [qipm.estimate(problem, tol=1e-6, seed=0) for problem in problems]
print(str(estimates[-1]).split("Assumptions")[0])  # The whole printout also lists its assumptions.

assert all(estimate.status == "optimal" for estimate in estimates)

# %%
# Spending qubits to save gates
# -----------------------------
#
# No QRAM hardware is assumed, so each use of the matrix must read its entries with ordinary gates. By default
# the estimate prices the sparse encoding, and reads its angles from a look-up table, or *QROM*. A look-up can
# read many angles at once into spare qubits. The paper's ``qram`` encoding is priced with one rotation for
# each angle, which takes few qubits and far more T gates.

by_rotations = [qipm.estimate(problem, encoding="qram", tol=1e-6, seed=0) for problem in problems]


def column(name, estimates=estimates):
    return np.array([getattr(estimate, name) for estimate in estimates], dtype=float)


figure, axes = plt.subplots(1, 2, figsize=(8.4, 3.6), layout="constrained")
for ax, name, title in zip(axes, ["logical_qubits", "t_count"], ["Logical qubits", "T gates"], strict=True):
    ax.semilogx(sizes, column(name), "o-", color=ORANGE, label="sparse, by look-up")
    ax.semilogx(sizes, column(name, by_rotations), "s-", color=GREY, label="qram, by rotations")
    ax.set(title=title, xlabel="variables")
    ax.set_xticks(sizes, sizes)
    ax.minorticks_off()
    ax.grid(alpha=0.25)
axes[0].set_ylim(bottom=0)
axes[0].legend(frameon=False)
axes[1].set_yscale("log")
axes[1].minorticks_off()
plt.show()

assert estimates[-1].t_count < by_rotations[-1].t_count

# %%
# Where the T gates go
# --------------------
#
# Each estimate splits its count by the parts of the circuit. That shows which part a new idea must improve.

parts = dict(sorted(estimates[-1].t_count_by_part.items(), key=lambda part: part[1]))
shares = np.array(list(parts.values())) / estimates[-1].t_count

figure, ax = plt.subplots(figsize=(6.4, 2.8), layout="constrained")
ax.bar_label(ax.barh(list(parts), shares, color=ORANGE), fmt="{:.1%}", padding=3)
ax.set(title=f"Shares of the T gates, at {sizes[-1]} variables", xticks=[])
ax.margins(x=0.15)
plt.show()

assert np.isclose(shares.sum(), 1)

# %%
# Beside a classical solver
# -------------------------
#
# To turn counts into times we must assume a machine. Take a generous one, which applies a T gate every
# microsecond. Take also an imaginary one with a perfect QRAM, which applies the *whole matrix* in a
# microsecond and does all else for free. Beside them we time HiGHS, through SciPy, on this computer.
#
# With the ``physical`` extra installed, an estimate also gives the physical qubits and the run time of a
# machine with error correction. The figure then has a line for that machine too.


def highs_seconds(problem):
    arguments = problem.c, problem.A_ub, problem.b_ub
    assert linprog(*arguments, method="highs").success
    return min(repeat(lambda: linprog(*arguments, method="highs"), number=1, repeat=5))


classical = np.array([highs_seconds(problem) for problem in problems])
by_gates, by_qram = 1e-6 * column("t_count"), 1e-6 * column("queries")

figure, ax = plt.subplots(figsize=(7.2, 4.6), layout="constrained")
if estimates[-1].runtime_seconds is not None:
    ax.loglog(sizes, column("runtime_seconds"), "^-", color=GREY, label="an error-corrected machine")
ax.loglog(sizes, by_gates, "o-", color=ORANGE, label="a T gate each microsecond")
ax.loglog(sizes, by_qram, "s-", color=GREEN, label="the whole matrix each microsecond")
ax.loglog(sizes, classical, "D-", color=BLUE, label="HiGHS, measured")
times = {"1 ms": 1e-3, "1 second": 1, "1 minute": 60, "1 hour": 3600, "1 day": 86_400, "1 year": 3.156e7}
ax.set_yticks(list(times.values()), list(times))
ax.set_xticks(sizes, sizes)
ax.minorticks_off()
ax.set(title="Time for one solve", xlabel="variables")
ax.grid(alpha=0.25)
figure.legend(loc="outside lower center", ncols=2, frameon=False)
plt.show()

first, second = by_gates[-1] / classical[-1], by_qram[-1] / classical[-1]
print(f"at {sizes[-1]} variables the two machines take {first:.0e} and {second:.0e} times as long as HiGHS")

assert (by_gates > by_qram).all()
assert by_qram[-1] > classical[-1]

# %%
# At these sizes there is no contest, and the lines are not converging. The shots could run on many machines
# at once, but that would multiply the qubits. A quantum advantage would need far larger problems that stay
# well conditioned, a real QRAM, and a cheaper way to read the answer. The estimate lets you measure how far a
# new idea moves these lines.
