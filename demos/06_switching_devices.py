r"""
Switching devices
=================

The ``device`` is the one argument that says where circuits run. Here the same solve runs on the simulators
of four toolkits, and then under noise. Last come the lines to change for a real machine.

This demo needs three plugins: ``pip install '.[qiskit,cirq,braket,plot]'`` in the repository. Under noise
every gate counts, so the problem is a very small one: maximise :math:`x + 2y` with
:math:`x + y \le 1` and :math:`x, y \ge 0`. Its optimum is 2.
"""

import matplotlib.pyplot as plt
import pennylane as qp
from qiskit_aer.noise import NoiseModel, depolarizing_error

import qipm_pl as qipm

COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7"]

problem = qipm.LP([1, 2], A_ub=[[1, 1]], b_ub=[1], maximize=True)

# %%
# Four simulators
# ---------------
#
# A name is enough. The solver opens the device with the wires that it needs, and seeds it. Braket's simulator
# takes no seed, so its line changes a little from run to run.
#
# The default encoding depends on the device. Lightning gets the sparse encoding, which factorises nothing.
# The plugins get the dilation, which has fewer gates at this size but is built by a classical factorisation.

names = ["lightning.qubit", "qiskit.aer", "cirq.simulator", "braket.local.qubit"]
results = {name: qipm.solve(problem, device=name, tol=1e-5, seed=0) for name in names}

for name, result in results.items():
    circuits = f"{result.resources.circuits} circuits in the {result.encoding} encoding"
    print(f"{name:19} {result.status}, objective {result.objective:.6f}, {circuits}")

    assert result.status == "optimal"
    assert abs(result.objective - 2) < 1e-4


def draw_errors(ax, results):
    for (label, result), colour, marker in zip(results.items(), COLOURS, "os^D", strict=False):
        errors = [max(step.primal_error, step.dual_error, step.gap) for step in result.history]
        ax.semilogy(errors, color=colour, marker=marker, markerfacecolor="none", label=label)
    ax.set(xlabel="step", ylabel="largest relative error")
    ax.locator_params(axis="x", integer=True)
    ax.grid(alpha=0.25)
    ax.legend(frameon=False)


figure, ax = plt.subplots(figsize=(6.4, 3.8), layout="constrained")
draw_errors(ax, results)
ax.set_title("The same solve, on four simulators")
plt.show()

# %%
# With noise
# ----------
#
# For a device with settings of its own, pass an instance. This one depolarises after every gate.


def noisy_device(error_rate):
    model = NoiseModel(basis_gates=["cx", "u"])
    model.add_all_qubit_quantum_error(depolarizing_error(error_rate, 2), "cx")
    model.add_all_qubit_quantum_error(depolarizing_error(error_rate / 10, 1), "u")
    return qp.device("qiskit.aer", wires=5, noise_model=model, optimization_level=0, seed_simulator=0)


rates = [0.005, 0.01, 0.02]
noisy = {f"CNOT error {rate:.1%}": qipm.solve(problem, noisy_device(rate), tol=1e-3) for rate in rates}

# %%
# Noise of this kind shrinks the vector that is read, but hardly turns it, and a Newton step is a ratio of the
# vector's entries. So the solver measures how much signal is left, and makes up for the loss with shots.
# At the lower rates the usual shots are nearly enough, so the total depends more on the luck of the steps.

signals = [min(step.details.get("signal", 1) for step in result.history) for result in noisy.values()]
shots = [result.resources.shots / 1000 for result in noisy.values()]

figure, (left, middle, right) = plt.subplots(1, 3, figsize=(8.6, 3.2), width_ratios=[3, 2, 2], layout="tight")
draw_errors(left, noisy)
left.set_title("The steps still converge")
labels = [f"{rate:.1%}" for rate in rates]
for ax, title, values, form in [
    (middle, "Least signal left", signals, "{:.0%}"),
    (right, "Thousands of shots", shots, "{:,.0f}"),
]:
    ax.bar_label(ax.bar(labels, values, color=COLOURS), fmt=form)
    ax.set(title=title, xlabel="CNOT error", yticks=[])
    ax.margins(y=0.12)
plt.show()

for result in noisy.values():
    assert result.status == "optimal"
    assert abs(result.objective - 2) < 1e-2

# %%
# With too much noise no signal is left. The solve then ends without a verdict, and says why: nothing
# classical takes over.

drowned = qipm.solve(problem, noisy_device(0.3), tol=1e-3)
print(f"{drowned.status}: {drowned.reason}")

assert drowned.status == "stalled"

# %%
# On a real machine
# -----------------
#
# Shots cost money, so rehearse first. A dry run solves the problem on the emulator, and reports what the
# named device would be sent. It opens no connection.

plan = qipm.dry_run(problem, device="qiskit.remote", tol=1e-3)
print(plan)

assert not plan.obstacles

# %%
# Then change the device. These lines need an account, and are not run here; ``qipm_pl`` has been tested on
# simulators and noise models only.
#
# .. code-block:: python
#
#     from qiskit_ibm_runtime import QiskitRuntimeService
#
#     backend = QiskitRuntimeService().least_busy(operational=True, simulator=False)
#     device = qp.device("qiskit.remote", wires=plan.qubits, backend=backend)
#
#     # Or, on Amazon Braket:
#     # device = qp.device("braket.aws.qubit", wires=plan.qubits, device_arn=YOUR_DEVICE_ARN)
#
#     result = qipm.solve(problem, device, tol=1e-3, max_shots=5_000_000, checkpoint="solve.checkpoint")
#
# ``max_shots`` is a budget that is never exceeded. The checkpoint is written after every step, so after a
# lost connection the same call goes on from where it stopped.
