r"""
Your own block encoding
=======================

A block encoding decides how a circuit loads the Newton matrix, and so how wide and how deep it is. Here we
write one of our own, put it inside the method, and see what it costs beside those that are built in.

The problem is a small LP whose maximum is 31.
"""

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qp

import qipm_pl as qipm
from qipm_pl import circuits

BLUE, ORANGE, GREEN = "#0072b2", "#d55e00", "#009e73"
rng = np.random.default_rng(0)

problem = qipm.LP([4, 5], A_ub=[[1, 2], [3, 2]], b_ub=[10, 18], maximize=True)

# %%
# The encoding
# ------------
#
# An encoding is a class with a ``matrix``, a ``scale``, a number of ancillas and a list of gates. Ours is the
# textbook circuit for a dense matrix. Hadamard gates spread an index register over all the rows. A rotation
# then writes the entry for each row and column into the amplitude of one ancilla. Last, the row and column
# registers are swapped, and more Hadamard gates sum over the columns.


class EntryRotations(circuits.BlockEncoding):
    def __init__(self, matrix):
        self.matrix = matrix
        self.size, self.largest = 2**self.num_system, np.abs(matrix).max()
        self.scale, self.num_ancillas = self.size * self.largest, 1 + self.num_system

    def gates(self, wires):
        ancilla, index, system = wires[0], wires[1 : self.num_ancillas], wires[self.num_ancillas :]
        padded = np.pad(self.matrix, [(0, self.size - length) for length in self.shape])
        angles = 2 * np.arccos(padded.ravel() / self.largest)
        return [
            *(qp.Hadamard(wire) for wire in index),
            qp.SelectPauliRot(angles, [*index, *system], ancilla, rot_axis="Y"),
            *(qp.SWAP(pair) for pair in zip(index, system, strict=True)),
            *(qp.Hadamard(wire) for wire in index),
        ]


example = EntryRotations(rng.normal(size=(4, 4)))
figure, ax = qp.draw_mpl(example.gates, style="black_white", wire_order=range(5))(list(range(5)))
figure.set_size_inches(5.5, 4.2)
plt.show()

# %%
# Pass the class as ``encoding``. The solver first multiplies out its gates for one small matrix, and refuses
# it if the block is wrong. It then encodes every Newton matrix with it. We compare it with two built-in
# encodings on the emulator.

encodings = {"EntryRotations": EntryRotations, "qram": "qram", "sparse": "sparse"}
results = {name: qipm.solve(problem, "qipm.sparse", encoding=e, seed=0) for name, e in encodings.items()}
spent = [result.resources for result in results.values()]

figure, axes = plt.subplots(1, 3, figsize=(8, 2.4), sharey=True, layout="constrained")
for ax, title, values in [
    (axes[0], "Qubits", [used.qubits for used in spent]),
    (axes[1], "Highest degree", [used.max_degree for used in spent]),
    (axes[2], "Encoding calls in all", [used.encoding_calls for used in spent]),
]:
    ax.bar_label(ax.barh(list(results), values, color=[ORANGE, GREEN, BLUE]), padding=3)
    ax.set(title=title, xticks=[])
    ax.margins(x=0.25)
plt.show()

for result in results.values():
    assert result.status == "optimal"
    assert abs(result.objective - 31) < 1e-4

# %%
# Our encoding works, but its circuits are the deepest. The depth grows with the scale, and our scale grows
# with the size of the matrix.
#
# The circuit that ran
# --------------------
#
# ``to_qnode`` returns one of the solve's circuits. The large box is the filter, which applies our encoding
# and its inverse in turn.

qnode = qipm.to_qnode(problem, step=1, circuit=0, encoding=EntryRotations, shots=100_000)
figure, ax = qp.draw_mpl(qnode, style="black_white", fontsize=20)()
plt.show()

# %%
# The emulator reads an encoding's matrix and scale, and does not apply its gates. So as a last check we run
# this circuit gate by gate on lightning, and compare the outcomes that are kept with the emulator's.

emulated = qipm.to_qnode(problem, encoding=EntryRotations, shots=100_000, device="qipm.sparse")
by_gates, by_matrix = (np.split(circuit(), 2)[1] for circuit in (qnode, emulated))
print(f"the probabilities differ by {np.abs(by_gates - by_matrix).max():.4f} at most")

assert np.allclose(by_gates, by_matrix, atol=0.01)
