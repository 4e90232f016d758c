r"""
A variational solver against the filter
=======================================

A quantum linear solver is usually tried on one matrix. An interior point method is a harder test, because it
brings a new matrix at every step and needs ever more digits. Here we write a variational linear solver, put
it inside the method, and compare it with the three that are built in.

The problem is a small LP whose maximum is 8. Its Newton systems have four unknowns, which fit in two qubits.
"""

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qp

import qipm_pl as qipm
from qipm_pl import circuits, plots

problem = qipm.LP([1, 2], A_ub=[[1, 1]], b_ub=[4], maximize=True)

# %%
# The solver
# ----------
#
# Three angles prepare a real state x on wires 1 and 2. A block encoding applies the matrix A where wire 0
# reads 0, and the preparation of b is then undone. So among the shots with wire 0 at 0, the share that read
# 0 everywhere is the squared cosine between A x and b. Training raises it (Bravo-Prieto et al., arXiv
# 1909.05820). PennyLane's parameter-shift rule says which circuits give the gradient.
#
# A function with a third argument is given the solve's ``Runner``. Circuits that go through it are counted,
# seeded and held to the solve's budgets.

SHOTS, WIRES = 2000, [0, 1, 2]


def ansatz(angles):
    return [qp.RY(angles[0], 1), qp.RY(angles[1], 2), qp.CNOT([1, 2]), qp.RY(angles[2], 2)]


def amplitudes(angles):
    """The trained angles are the answer, so it need not be read from the device."""
    first, second, third = angles / 2
    halves = np.array([second + third, np.pi / 2 - second + third])
    return (np.array([np.cos(first), np.sin(first)]) * [np.cos(halves), np.sin(halves)]).T.ravel()


def angles_of(x):
    upper, lower = np.arctan2(x[1], x[0]), np.arctan2(x[3], x[2]) - np.pi / 2
    return np.array([2 * np.arctan2(np.hypot(*x[2:]), np.hypot(*x[:2])), upper - lower, upper + lower])


def variational(matrix, rhs, runner):
    target = ansatz(angles_of(rhs))
    fixed = [circuits.Dilation(matrix)(WIRES), *(qp.adjoint(gate, lazy=False) for gate in target[::-1])]
    angles = np.ones(3)
    for _ in range(30):
        tape = qp.tape.QuantumScript([*ansatz(angles), *fixed], [qp.probs(WIRES)], trainable_params=[0, 1, 2])
        seen = runner.sample(tape.operations, WIRES, SHOTS)
        kept, aligned = seen[:4].sum(), seen[0]
        if aligned > 0.9 * kept:
            break
        shifted, combine = qp.gradients.param_shift(tape)
        slopes = np.array(combine([runner.sample(each.operations, WIRES, SHOTS) for each in shifted]))
        gradient = (slopes[:, 0] - aligned / kept * slopes[:, :4].sum(axis=1)) / kept
        angles += (1 - aligned / kept) * gradient / (gradient @ gradient + 0.01)
    direction = amplitudes(angles)
    image = matrix @ direction  # One product gives the length and the sign.
    return direction * (image @ rhs) / (image @ image)


result = qipm.solve(problem, linear_solver=variational, seed=0, max_shots=1e7)
print(result)

# %%
# The method calls the function again on the residual that is left, until the step is accurate enough, so a
# rough answer will do.
#
# Side by side
# ------------
#
# The built-in solvers get the same encoding and the same tolerance. The dilation needs a classical
# factorisation, so this compares the solvers and promises no speed.

results = {"variational": result}
for name in ("filter", "inversion", "hhl"):
    results[name] = qipm.solve(problem, linear_solver=name, encoding="dilation", seed=0)

figure, axes = plt.subplots(1, 4, figsize=(9, 2.4), sharey=True, layout="constrained")
for ax, figure_name in zip(axes, ["qubits", "circuits", "shots", "encoding_calls"], strict=True):
    values = [getattr(each.resources, figure_name) for each in results.values()]
    ax.bar_label(ax.barh(list(results), values, color="#0072b2"), fmt="{:,.0f}", padding=3)
    ax.set(title=figure_name.replace("_", " ").capitalize(), xticks=[])
    ax.margins(x=0.7)
plt.show()

for each in results.values():
    assert each.status == "optimal"
    assert abs(each.objective - 8) < 1e-4

# %%
# The variational solver has the narrowest and shallowest circuits, with one call each, and runs by far the
# most of them. Each waits for the one before, which on a real machine means a wait in the queue.
#
# The systems that they met
# -------------------------
#
# ``newton_systems`` gives each step's matrix. Its condition number is computed classically, for us to look
# at. No solver here was handed it.

systems = qipm.newton_systems(problem, seed=0)

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
plots.convergence(results, ax=left)
right.plot(range(1, len(systems) + 1), [system.condition_number for system in systems], "o-")
right.set(xlabel="step", title="Condition number of the balanced matrix", ylim=(0, None))
plt.show()
