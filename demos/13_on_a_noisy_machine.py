r"""
On a noisy machine
==================

A machine of today runs a few hundred two-qubit gates before noise takes over. The ``unary`` encoding fits a
small linear program into that many, from the entries of its Newton matrices and with no factorisation. It
also sees most of its own errors. Here we draw one of its circuits, look at the shots that are thrown away,
and then run the whole solve.

The device ``qipm.noisy`` is a model of a machine, so every figure here is a model's. The problem is the
walkthrough's workshop, whose best plan is 4 chairs and 3 tables.
"""

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qp

import qipm_pl as qipm
from qipm_pl import plots

BLUE, ORANGE, GREY = "#0072b2", "#d55e00", "#bbbbbb"
QUBITS, SHOTS = 11, 20_000

problem = qipm.LP([4, 5], A_ub=[[1, 2], [3, 2]], b_ub=[10, 18], maximize=True)


def machine(error):
    """Every pair of qubits is coupled, by a gate with this error."""
    return qp.device("qipm.noisy", wires=QUBITS, error=error, readout=error, seed=0)


# %%
# The circuit
# -----------
#
# The Newton matrix has five rows, and six columns with the right-hand side. Each of them gets a qubit. One
# gate excites one qubit, and the rest only move that excitation: its position is the index of a vector.
# A rotation shares it between two qubits, and takes two CNOTs.
#
# ``to_qnode`` gives the first circuit of the solve. ``qp.draw`` would print it too, but it is long, so we
# draw each rotation as a plain link.

qnode = qipm.to_qnode(problem, device=machine(0), encoding="unary", degree=3, shots=SHOTS)
(circuit,) = qp.workflow.construct_tape(qnode, level="top")().operations
gates = circuit.decomposition()
rotations = sum(gate.name == "SingleExcitation" for gate in gates)

STYLES = {
    "PauliX": {"label": "excitation", "color": "black", "marker": "X", "markersize": 10, "linestyle": ""},
    "SingleExcitation": {"label": "rotation", "color": BLUE, "marker": "o", "markersize": 3, "linewidth": 1},
    "PhaseShift": {"label": "phase", "color": ORANGE, "marker": "s", "markersize": 4, "linestyle": ""},
}
figure, ax = plt.subplots(figsize=(9, 3.4), layout="constrained")
free, lines = np.zeros(QUBITS), {}
for gate in gates:
    span = slice(min(gate.wires), max(gate.wires) + 1)
    free[span] = place = free[span].max() + 1
    (lines[gate.name],) = ax.plot([place] * len(gate.wires), gate.wires.tolist(), **STYLES[gate.name])
ax.set(title=f"A filter of degree 3, in {2 * rotations} CNOTs", ylabel="qubit", xticks=[])
ax.set_yticks(range(QUBITS))
ax.invert_yaxis()
ax.grid(axis="y", color=GREY)
figure.legend(handles=lines.values(), loc="outside lower center", ncols=3, frameon=False)
plt.show()

assert 2 * rotations < 400

# %%
# The shots that are discarded
# ----------------------------
#
# On a perfect machine, every shot shows exactly one excited qubit. Most gate errors change that number, so
# the solver discards the shots that show none or several. The rest are close to what a perfect
# machine gives.


def shares(error):
    """Of the shots with one excitation on each qubit, then of those with none, and with several."""
    found = np.zeros(QUBITS + 2)
    for bits, count in qnode.update(device=machine(error))().items():
        ones = bits.count("1")
        found[bits.index("1") if ones == 1 else QUBITS + min(ones, 1)] += count / SHOTS
    return found


perfect, noisy = shares(0), shares(3e-3)
kept, qubits = noisy[:QUBITS].sum(), np.arange(QUBITS)

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), sharey=True, layout="constrained")
left.bar(qubits, noisy[:QUBITS], color=BLUE, label="kept")
left.bar([QUBITS + 1, QUBITS + 3.5], noisy[QUBITS:], color=ORANGE, label="discarded")
left.set_xticks([*qubits, QUBITS + 1, QUBITS + 3.5], [*qubits, "none", "several"])
left.set(title=f"At a gate error of 0.3%, {1 - kept:.0%} are discarded", ylabel="share of the shots")
right.bar(qubits - 0.2, noisy[:QUBITS] / kept, 0.4, color=BLUE, label="noisy")
right.bar(qubits + 0.2, perfect[:QUBITS], 0.4, color=GREY, label="perfect")
right.set(title="The kept shots alone", xticks=qubits)
for ax in (left, right):
    ax.set_xlabel("excited qubit")
    ax.legend(frameon=False)
plt.show()

assert not perfect[QUBITS:].any()
assert np.abs(noisy[:QUBITS] / kept - perfect[:QUBITS]).sum() / 2 < (1 - kept) / 2

# %%
# The whole solve
# ---------------
#
# Each step reports the share that it kept as ``signal``, and the solver makes up for the rest with more
# shots. The error that is left in a reading is corrected by the next circuit, since the host computes the
# residual from the exact matrix. So noise raises the bill, and the answer stays right.

results = {f"{error:.1%}": qipm.solve(problem, machine(error), tol=1e-4) for error in (0, 1e-3, 3e-3, 6e-3)}

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
plots.convergence({f"gate error {label}": result for label, result in results.items()}, ax=left)
taken = np.array([result.resources.shots for result in results.values()]) / 1000
useful = [
    sum(step.signal * step.resources.shots for step in each.history[1:]) / 1000 for each in results.values()
]
right.bar(list(results), useful, color=BLUE, label="kept")
right.bar(list(results), taken - useful, bottom=useful, color=ORANGE, label="discarded")
right.set(title="Thousands of shots in the solve", xlabel="gate error")
right.legend(frameon=False)
plt.show()

for label, result in results.items():
    print(f"gate error {label}: {result.status}, {result.x.round(2)}, {result.resources.circuits} circuits")

    assert (result.status, result.encoding) == ("optimal", "unary")
    assert np.allclose(result.x, [4, 3], atol=0.01)

# %%
# These circuits take a qubit for each row and column, so they compress nothing and promise no speed-up. They
# show the algorithm itself at work under noise.
