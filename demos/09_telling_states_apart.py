r"""
Telling quantum states apart
============================

You are handed a qubit in one of several known states :math:`\rho_i`, each with a known probability
:math:`p_i`. Which measurement names the state correctly most often? A measurement is a list of positive
semidefinite matrices :math:`E_i` that sum to the identity. The best one solves a semidefinite program (SDP)
with complex data:

.. math::

    \max \sum_i p_i \operatorname{tr}(\rho_i E_i)
    \quad\text{subject to}\quad \sum_i E_i = I,\quad E_i \succeq 0.

Its dual has the same optimal value, and a single Hermitian matrix :math:`K` as its unknown:

.. math::

    \min\; \operatorname{tr} K \quad\text{subject to}\quad K - p_i \rho_i \succeq 0 \text{ for every } i.

``qipm.SDP`` takes this second form, and the solve returns the measurement as its dual matrices.
"""

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qp

import qipm_pl as qipm

BLUE, ORANGE, GREY = "#0072b2", "#d55e00", "#777777"

# %%
# Writing the SDP
# ---------------
#
# The variables of an ``SDP`` are real, so we write :math:`K = x_0 I + x_1 X + x_2 Y + x_3 Z` in the Pauli
# matrices. Its trace is :math:`2 x_0`. Each state adds one block of constraints, and the blocks may be
# complex.

paulis = np.array([gate(0).matrix() for gate in (qp.I, qp.X, qp.Y, qp.Z)])


def state(degrees, length=1.0):
    """The density matrix whose Bloch vector lies in the x-y plane. A length of 1 makes it pure."""
    angle = np.radians(degrees)
    return (paulis[0] + length * (np.cos(angle) * paulis[1] + np.sin(angle) * paulis[2])) / 2


def discrimination(states, priors):
    weighted = [prior * rho for prior, rho in zip(priors, states, strict=True)]
    return qipm.SDP(c=[2, 0, 0, 0], A=[paulis] * len(states), B=weighted)


# %%
# Two states
# ----------
#
# For two states the answer is known. Helstrom's bound on the chance of success is
# :math:`(1 + \lVert p_0 \rho_0 - p_1 \rho_1 \rVert_1) / 2`, where the norm sums the absolute eigenvalues. We
# move two mixed states apart, and compare the solver with that formula. The sparse emulator makes the many
# solves quick.

priors = [0.6, 0.4]


def pair(degrees):
    return [state(0, length=0.9), state(degrees, length=0.9)]


def helstrom(degrees):
    first, second = pair(degrees)
    return (1 + np.abs(np.linalg.eigvalsh(priors[0] * first - priors[1] * second)).sum()) / 2


angles, fine = np.linspace(20, 180, 9), np.linspace(0, 180, 181)
solved = [qipm.solve(discrimination(pair(angle), priors), "qipm.sparse", seed=0) for angle in angles]
chances = [result.objective for result in solved]

figure, ax = plt.subplots(figsize=(6.4, 3.6), layout="constrained")
ax.plot(fine, list(map(helstrom, fine)), color=BLUE, label="Helstrom's bound")
ax.plot(angles, chances, "o", color=ORANGE, label="the solver")
ax.set(xlabel="angle between the Bloch vectors (degrees)", ylabel="chance of success", title="Two states")
ax.legend(frameon=False)
plt.show()

assert np.allclose(chances, list(map(helstrom, angles)), atol=1e-5)

# %%
# Four states
# -----------
#
# With more states there is no general formula. We solve this problem on lightning, which applies every layer
# of every circuit.

states = [state(10), state(135), state(250, length=0.9), state(70, length=0.5)]
priors = [0.3, 0.3, 0.25, 0.15]
result = qipm.solve(discrimination(states, priors), device="lightning.qubit", seed=0)
print(result)

measurement = result.duals
outcomes = np.array([[np.trace(rho @ effect).real for effect in measurement] for rho in states])

# %%
# On the left, each arrow is the Bloch vector of a state, and each dashed line shows the direction that the
# measurement tests for that state. The two do not quite agree, because each test also leans away from the
# other states. State 3 is unlikely and far from pure, so the best measurement never names it.


def bloch(matrix):
    return np.array([np.trace(matrix @ pauli).real for pauli in paulis[1:3]]) / np.trace(matrix).real


figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.8), layout="constrained")
left.add_patch(plt.Circle((0, 0), 1, fill=False, color=GREY, linewidth=0.6))
for k, (rho, effect) in enumerate(zip(states, measurement, strict=True)):
    tip = bloch(rho)
    left.arrow(0, 0, *tip, width=0.015, head_width=0.07, length_includes_head=True, color=BLUE)
    left.text(*tip * (1 + 0.24 / np.linalg.norm(tip)), rf"$\rho_{k}$", ha="center", va="center", size=13)
    if np.trace(effect).real > 1e-3:
        left.plot(*np.outer(bloch(effect), [0, 1]), "--", color=ORANGE)
left.set(title="The states and the measurement", xlim=(-1.35, 1.35), ylim=(-1.35, 1.35), aspect="equal")
left.axis("off")

right.imshow(outcomes, cmap="Blues", vmin=0, vmax=1)
for (sent, named), chance in np.ndenumerate(outcomes):
    right.text(
        named, sent, f"{abs(chance):.0%}", ha="center", va="center", color="w" if chance > 0.5 else "k"
    )
right.set(title="Outcomes", xlabel="state named", ylabel="state sent", xticks=range(4), yticks=range(4))
plt.show()

# %%
# Checking the answer
# -------------------
#
# The answer proves itself. The matrices :math:`E_i` form a measurement, and it succeeds with probability
# :math:`\operatorname{tr} K`. Since :math:`K` satisfies its constraints, no measurement can do better.

K = np.tensordot(result.x, paulis, axes=1)

assert result.status == "optimal"
assert np.allclose(sum(measurement), np.eye(2), atol=1e-5)
assert all(np.linalg.eigvalsh(effect).min() > -1e-6 for effect in measurement)
assert all(np.linalg.eigvalsh(K - p * rho).min() > -1e-6 for p, rho in zip(priors, states, strict=True))
assert np.isclose(priors @ np.diag(outcomes), np.trace(K).real, atol=1e-5)
assert outcomes[:, 3].max() < 1e-3
