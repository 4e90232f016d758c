r"""
The paper's algorithm, step by step
===================================

``method="short-step"`` is the algorithm of Kerenidis and Prakash, *A Quantum Interior Point Method for LPs
and SDPs*. It was designed to be proved correct, and the default method was designed to be run. Here we follow
the paper's method through one solve and watch its theorems hold. We then give it a better linear solver, and
compare both versions with the default method.

Its circuits apply a block encoding up to hundreds of millions of times, which no simulator can step through.
So we use ``qipm.spectral``, an emulator that samples from the same outcomes at a cost that does not grow with
depth or shots.
"""

import matplotlib.pyplot as plt
import numpy as np

import qipm_pl as qipm
from qipm_pl import plots

BLUE, ORANGE, GREEN = "#0072b2", "#d55e00", "#009e73"

# The workshop of the first demo.
limits = {"A_ub": [[1, 2], [3, 2], [-1, 2], [1, -1]], "b_ub": [10, 18, 6, 4]}
problem = qipm.LP([4, 5], **limits, maximize=True, variable_names=["chairs", "tables"])

common = {"device": "qipm.spectral", "encoding": "qram", "tol": 1e-2, "seed": 0}
paper = qipm.solve(problem, method="short-step", xi=0.01, **common)
filtered = qipm.solve(problem, method="short-step", linear_solver="filter", xi=0.01, **common)
default = qipm.solve(problem, method="predictor-corrector", **common)

# %%
# The central path
# ----------------
#
# Each of the :math:`n` inequalities has a slack :math:`s_i` and a dual variable :math:`y_i`. The points where
# every product :math:`s_i y_i` equals the same :math:`\nu` form the *central path*, which leads to the
# optimum as :math:`\nu` falls to 0. The paper's method first finds that path, and then never leaves it. The
# default method takes the longest step that it can.

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
plots.path(paper, left).set_title(f"short-step: {paper.iterations} steps")
plots.path(default, right).set_title(f"predictor-corrector: {default.iterations} steps")
right.set(xlim=left.get_xlim(), ylim=left.get_ylim())
plt.show()

# %%
# One step
# --------
#
# A step writes its Newton matrix as a product :math:`M_1 M_2`, and encodes each factor from the stored data.
# It inverts both by QSVT, applies a third matrix :math:`M_3`, and amplifies the outcome. Amplitude estimation
# then gives the step's length, and tomography its direction. The history records all of this.

on_path = [step for step in paper.history if step.stage == 3]  # stages 0 to 2 find the start
step = on_path[len(on_path) // 2]

print(f"step {step.iteration}, at nu = {step.nu:.3g}")
print(f"1. invert M1, of condition number {step.kappa_m1:.0f}, at degree {step.degree_m1:,.0f}")
print(f"2. invert M2, of condition number {step.kappa_m2:.0f}, at degree {step.degree_m2:,.0f}")
print(f"3. multiply by M3, and amplify for {step.rounds:,.0f} rounds")
print(f"4. estimate the step's length: {step.step_norm:.3g}")
print(f"5. read its direction to delta = {step.delta:.3g}, from {step.copies:,.0f} copies in each stage")

# %%
# What the theorems promise
# -------------------------
#
# Although each step is read with an error, the analysis promises that the duality gap shrinks by
# :math:`1 - \chi/\sqrt{n}` each time, and that the iterates stay within :math:`\eta` of the central path,
# with :math:`\chi = \eta = 0.1`. The errors also make the iterates drift from exact feasibility, by at most
# :math:`\xi`. Our problem has :math:`n = 6`: four limits and two bounds.

steps = np.array([step.iteration for step in on_path])
gap, distance, drift = np.array([[step.duality_gap, step.distance, step.drift] for step in on_path]).T
promised = gap[0] * (1 - 0.1 / np.sqrt(6)) ** (steps - steps[0])

figure, axes = plt.subplots(1, 3, figsize=(8.6, 3.1), layout="constrained")
for ax, title, measured, bound, label in [
    (axes[0], "Duality gap", gap, promised, r"rate $1 - \chi/\sqrt{n}$"),
    (axes[1], "Distance from the path", distance, np.full(len(steps), 0.1), r"$\eta$"),
    (axes[2], "Drift from feasibility", drift, np.full(len(steps), 0.01), r"$\xi$"),
]:
    ax.semilogy(steps[1:], measured[1:], color=ORANGE, linewidth=2, label="measured")
    ax.semilogy(steps[1:], bound[1:], "--", color=BLUE, label=label)
    ax.set(title=title, xlabel="step")
    ax.grid(alpha=0.25)
    ax.legend(frameon=False)
plt.show()

assert np.allclose(gap, promised, rtol=0.05)
assert distance.max() <= 0.1
assert drift.max() <= 0.01

# %%
# A better linear solver
# ----------------------
#
# The paper's running time assumes a linear solver whose cost grows in proportion to the condition number. The
# plain inversions above cost more, because both their degree and their rounds of amplification grow with it.
# ``linear_solver="filter"`` rescales the Newton system, and solves it with one polynomial and no
# amplification. The outer loop and the tomography stay the paper's.

figure, ax = plt.subplots(figsize=(6.4, 3.6), layout="constrained")
for result, colour in [(paper, ORANGE), (filtered, BLUE)]:
    taken = [step for step in result.history if step.stage == 3 and step.resources.circuits]
    calls = [step.deepest_calls for step in taken]
    ax.loglog([step.duality_gap for step in taken], calls, color=colour, label=result.linear_solver)
ax.set(title="Encoding calls in the deepest circuit of a step", xlabel="duality gap")
ax.invert_xaxis()
ax.grid(alpha=0.25)
ax.legend(frameon=False, title="linear_solver")
plt.show()

assert filtered.history[-1].deepest_calls < paper.history[-1].deepest_calls / 100

# %%
# What it costs
# -------------
#
# The filter makes the circuits far shallower, but each step is still read to full accuracy at once, and there
# are still many steps. The default method takes a few long steps, and reads one digit at a time. All three
# solves ran with the same encoding, to the same tolerance. The short-step curves first move backwards, while
# the method looks for the central path.

results = {"short-step, inversion": paper, "short-step, filter": filtered, "predictor-corrector": default}

figure, (left, right) = plt.subplots(1, 2, figsize=(8.4, 3.8), sharex=True, layout="constrained")
for (name, result), colour in zip(results.items(), [ORANGE, BLUE, GREEN], strict=True):
    taken = [step for step in result.history if step.resources.circuits]
    error = [abs(step.objective - 31) / 31 for step in taken]
    style = {"color": colour, "marker": "o", "markersize": 3, "label": name}
    left.loglog(error, np.cumsum([step.resources.encoding_calls for step in taken]), **style)
    right.loglog(error, np.cumsum([step.resources.shots for step in taken]), **style)
for ax, title in [(left, "Encoding calls so far, at one shot a circuit"), (right, "Shots so far")]:
    ax.set(title=title, xlabel="relative error of the objective")
    ax.grid(alpha=0.25)
left.invert_xaxis()
figure.legend(*left.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
plt.show()

for name, result in results.items():
    spent = result.resources
    print(f"{name:22} {spent.qubits} qubits, {spent.shots:.1e} shots, degree {spent.max_degree:,}")

    assert result.status == "optimal"
    assert abs(result.objective - 31) <= 0.01 * 31
