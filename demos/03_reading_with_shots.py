r"""
Reading a vector with shots
===========================

A quantum linear solver leaves its answer in the amplitudes of a state, and a measurement returns only one
bit string. The error of any estimate from such samples falls as one over the square root of the shots, so
each further digit costs a hundred times more. This demo measures that law for the two readouts of
``qipm_pl``, and then gets around it.

We take a system :math:`Ax = b` of seven unknowns. Its solution is hidden in the kernel of
:math:`[A \mid -b/t]`, which is the vector :math:`(x, t)` of eight entries, or three qubits.
"""

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qp

import qipm_pl as qipm
from qipm_pl import circuits
from qipm_pl.devices import Runner

BLUE, ORANGE, GREY = "#0072b2", "#d55e00", "#777777"
rng = np.random.default_rng(0)
lightning = Runner("lightning.qubit", seed=0)

A = 3 * np.eye(7) - np.eye(7, k=1) - np.eye(7, k=-1)  # its singular values lie between 1 and 5
b = rng.normal(size=7)

# %%
# The Hadamard test
# -----------------
#
# The default method filters a basis state onto the kernel, and interferes it with the uniform state. The
# difference between two counts then estimates each amplitude, with its sign, from a single circuit. A
# ``Runner`` sends that circuit to a device, and returns how often each outcome was seen.


def kernel_circuit(rhs, t):
    encoding = circuits.SparseEncoding(np.column_stack([A, -rhs / t]))
    polynomial = circuits.FilterPolynomial.damping(gap=1 / encoding.scale, leak=0.1)
    return circuits.KernelReadout(encoding, polynomial)


def read(readout, shots):
    return readout.amplitudes(lightning.sample(readout, readout.measured, shots))


readout = kernel_circuit(b, t=1)


@qp.qnode(qp.device("lightning.qubit"))
def exact_probabilities():  # only to measure the errors against
    readout()
    return qp.probs(wires=readout.measured)


filtered = readout.amplitudes(exact_probabilities())
state = filtered / np.linalg.norm(filtered)

estimates = np.array([read(readout, shots=1000) for _ in range(10)])

figure, ax = plt.subplots(figsize=(7, 3.4), layout="constrained")
entries = np.arange(8)
ax.bar(entries, filtered, color=BLUE, alpha=0.3, label="the filtered state")
dots = ax.plot((entries + np.linspace(-0.25, 0.25, 10)[:, None]).T, estimates.T, ".", color=ORANGE)
dots[0].set_label("ten readings of 1,000 shots")
ax.axhline(0, color=GREY, linewidth=0.8)
ax.set_xticks(entries, [*(f"$x_{k}$" for k in range(7)), "$t$"])
ax.set(ylabel="amplitude", title="Signed amplitudes from one circuit")
ax.legend(frameon=False)
plt.show()

# %%
# Both readouts against their bounds
# ----------------------------------
#
# For :math:`d` entries, the Hadamard test's root-mean-square error is at most :math:`\sqrt{d/\text{shots}}`.
#
# The paper's tomography has two stages: it measures the magnitudes, and then interferes the state with them
# to learn the signs. With :math:`N = 36\, d \ln d / \delta^2` shots in each stage, its error is very likely
# below :math:`\sqrt{7}\,\delta`. We run it on the emulator, where shots take no time.

hadamard_shots = np.array([10**2, 10**3, 10**4, 10**5])
readings = np.array([[read(readout, int(shots)) for _ in range(12)] for shots in hadamard_shots])
hadamard_errors = np.linalg.norm(readings - filtered, axis=-1)

deltas = np.array([0.5, 0.15, 0.05, 0.015])
source, runner = circuits.StatePreparation(state), Runner("qipm.spectral", seed=0)
readings = np.array([[circuits.tomography(source, runner, delta) for _ in range(12)] for delta in deltas])
tomography_errors = np.linalg.norm(readings - state, axis=-1)
tomography_shots = 2 * 36 * 8 * np.log(8) / deltas**2

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), sharey=True, layout="constrained")
for ax, title, shots, errors, bound, formula in [
    (left, "Hadamard test", hadamard_shots, hadamard_errors, np.sqrt(8 / hadamard_shots), r"\sqrt{d/shots}"),
    (right, "Two-stage tomography", tomography_shots, tomography_errors, 7**0.5 * deltas, r"\sqrt{7}\delta"),
]:
    ax.loglog(shots, bound, color=BLUE, label=rf"$\mathrm{{{formula}}}$")
    ax.loglog(shots, errors, "o", color=ORANGE, alpha=0.4, markersize=4)[0].set_label("one reading")
    ax.set(title=title, xlabel="shots")
    ax.grid(alpha=0.25)
    ax.legend(frameon=False)
left.set_ylabel("error of the vector")
plt.show()

assert np.sqrt(np.mean(hadamard_errors**2 * hadamard_shots[:, None] / 8)) < 1
assert (tomography_errors < np.sqrt(7) * deltas[:, None]).all()

# %%
# One digit, eight times
# ----------------------
#
# The paper's bound is generous, but both readouts follow the same slope. At that rate, eight digits would
# take some :math:`10^{17}` shots.
#
# *Iterative refinement* asks the circuit for one digit only. A classical product with :math:`A` gives the
# residual :math:`r = b - Ax`, and the next circuit solves for the correction. Scaled by a :math:`t` about as
# long as that correction, the new problem is no harder than the first.

exact = np.linalg.solve(A, b)  # again, only to measure the error
x, errors = np.zeros(7), [1.0]
while errors[-1] > 1e-8 and len(errors) <= 20:
    residual = b - A @ x
    t = np.linalg.norm(residual) / 2
    kernel = read(kernel_circuit(residual, t), shots=10_000)
    x += t * kernel[:-1] / kernel[-1]
    errors.append(np.linalg.norm(x - exact) / np.linalg.norm(exact))

spent = 10_000 * np.arange(1, len(errors))
figure, ax = plt.subplots(figsize=(6.4, 3.8), layout="constrained")
ax.semilogy(spent / 1000, np.sqrt(8 / spent), "--", color=BLUE, label="all the shots spent on one circuit")
ax.semilogy(spent / 1000, errors[1:], "o-", color=ORANGE, label="refinement, 10,000 shots a round")
ax.set(
    xlabel="shots in all (thousands)", ylabel="relative error of x", title="Refinement beats the square root"
)
ax.grid(alpha=0.25)
ax.legend(frameon=False, loc="lower left")
plt.show()

assert errors[-1] <= 1e-8

# %%
# That loop is the heart of the default method. ``solve_linear`` runs it for any invertible matrix, and finds
# :math:`t` and the gap by itself.

answer = qipm.solve_linear(A, b, tol=1e-8, seed=0)
print(f"residual {answer.residual:.1e} from {answer.resources.circuits} circuits")

assert np.linalg.norm(A @ answer.x - b) <= 1e-8 * np.linalg.norm(b)
