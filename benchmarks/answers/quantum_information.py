"""Textbook models of quantum information, written in CVXPY: python -m benchmarks.answers.quantum_information

Each returns the model and its value in closed form. The run fails if an answer is wrong, or takes more than
ten seconds of processor time.
"""

import argparse
import sys
import time

import cvxpy as cp
import numpy as np

from qipm_pl.cvxpy import QIPM

SECONDS, ERROR = 10.0, 1e-6

I2 = np.eye(2)
X, Y, Z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])


def qubit(x, y, z):
    """The state with this Bloch vector."""
    return (I2 + x * X + y * Y + z * Z) / 2


def projector(vector):
    return np.outer(vector, np.conj(vector))


def expectation(observable, state):
    return cp.real(cp.trace(observable @ state))


def hermitian(order):
    return cp.Variable((order, order), hermitian=True)


def choi(kraus):
    """With the input as the first factor."""
    return sum(projector(np.transpose(operator).reshape(-1)) for operator in kraus)


RHO, SIGMA = qubit(0.3, 0.4, 0.5), qubit(-0.2, 0.6, -0.1)
# cos(t)|00> + i sin(t)|11>, whose Schmidt coefficients are 0.8 and 0.6.
ENTANGLED = projector([0.8, 0, 0, 0.6j])


def minimum_error_discrimination():
    """The best chance of naming one of the four states of a regular tetrahedron is 1/2."""
    corners = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / np.sqrt(3)
    effects = [hermitian(2) for _ in corners]
    success = sum(
        expectation(qubit(*corner), effect) for corner, effect in zip(corners, effects, strict=True)
    )
    return cp.Problem(cp.Maximize(success / 4), [*(E >> 0 for E in effects), sum(effects) == I2]), 0.5


def unambiguous_discrimination():
    """Ivanovic, Dieks and Peres: 1 - |<a|b>|. No measurement is strictly feasible."""
    a, b = np.array([1, 0]), np.array([0.6, 0.8j])
    says_a, says_b = hermitian(2), hermitian(2)
    constraints = [says_a >> 0, says_b >> 0, I2 - says_a - says_b >> 0]
    constraints += [expectation(projector(b), says_a) == 0, expectation(projector(a), says_b) == 0]
    success = (expectation(projector(a), says_a) + expectation(projector(b), says_b)) / 2
    return cp.Problem(cp.Maximize(success), constraints), 1 - abs(np.vdot(a, b))


def diamond_norm():
    """Watrous's program. A phase gate of angle t lies 2 sin(t / 2) from the identity channel."""
    difference = choi([np.diag([1, np.exp(0.7j)])]) - choi([I2])
    W, state = hermitian(4), hermitian(2)
    constraints = [W >> 0, cp.kron(state, I2) - W >> 0, cp.real(cp.trace(state)) == 1]
    return cp.Problem(cp.Maximize(2 * expectation(difference, W)), constraints), 2 * np.sin(0.35)


def fidelity():
    """The root fidelity of two qubits is sqrt(tr(rho sigma) + 2 sqrt(det rho det sigma))."""
    V = cp.Variable((2, 2), complex=True)
    value = np.sqrt(np.trace(RHO @ SIGMA) + 2 * np.sqrt(np.linalg.det(RHO) * np.linalg.det(SIGMA))).real
    return cp.Problem(cp.Maximize(cp.real(cp.trace(V))), [cp.bmat([[RHO, V], [V.H, SIGMA]]) >> 0]), value


def trace_norm():
    """For two qubits, the trace norm of the difference is the distance between the Bloch vectors."""
    positive, negative = hermitian(2), hermitian(2)
    constraints = [positive >> 0, negative >> 0, positive - negative == RHO - SIGMA]
    value = np.linalg.norm([0.5, -0.2, 0.6])
    return cp.Problem(cp.Minimize(cp.real(cp.trace(positive + negative))), constraints), value


def ppt_test():
    """A pure state with Schmidt coefficients a and b is PPT up to the visibility 1 / (1 + 4 a b)."""
    visibility = cp.Variable()
    noisy = visibility * ENTANGLED + (1 - visibility) * np.eye(4) / 4
    return cp.Problem(cp.Maximize(visibility), [cp.partial_transpose(noisy, (2, 2), 1) >> 0]), 1 / 2.92


def ppt_overlap():
    """No PPT state overlaps a pure state by more than its largest Schmidt coefficient squared."""
    state = hermitian(4)
    constraints = [state >> 0, cp.partial_transpose(state, (2, 2), 1) >> 0, cp.real(cp.trace(state)) == 1]
    return cp.Problem(cp.Maximize(expectation(ENTANGLED, state)), constraints), 0.64


def tsirelson_bound():
    """The CHSH value over the moment matrices of A0, A1, B0 and B1."""
    moments = hermitian(4)
    chsh = cp.real(moments[0, 2] + moments[0, 3] + moments[1, 2] - moments[1, 3])
    return cp.Problem(cp.Maximize(chsh), [moments >> 0, cp.diag(moments) == 1]), 2 * np.sqrt(2)


def min_entropy():
    """2^-H_min(A|B) of a pure state is the square of the sum of its Schmidt coefficients."""
    bound = hermitian(2)
    return cp.Problem(cp.Minimize(cp.real(cp.trace(bound))), [cp.kron(I2, bound) - ENTANGLED >> 0]), 1.96


def ground_state_energy():
    """Two spins with the exchange XX + YY + ZZ and a twist d (XY - YX) have -1 - 2 sqrt(1 + d^2)."""
    energy = sum(np.kron(P, P) for P in (X, Y, Z)) + 0.75 * (np.kron(X, Y) - np.kron(Y, X))
    state = hermitian(4)
    return cp.Problem(cp.Minimize(expectation(energy, state)), [state >> 0, cp.trace(state) == 1]), -3.5


MODELS = [
    *(minimum_error_discrimination, unambiguous_discrimination, diamond_norm, fidelity, trace_norm),
    *(ppt_test, ppt_overlap, tsirelson_bound, min_entropy, ground_state_energy),
]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="the models to run; all by default")
    parser.add_argument("--device", default="lightning.qubit")
    parser.add_argument("--classical", action="store_true")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    solver = QIPM(arguments.device, seed=arguments.seed, classical=arguments.classical, time_limit=120)
    print("| Model | Status | Error | Unknowns | Qubits | Circuits | Degree | Seconds |\n" + "|---" * 8 + "|")
    misses = 0
    for build in MODELS:
        if arguments.names and build.__name__ not in arguments.names:
            continue
        model, value = build()
        started = time.process_time()
        try:
            model.solve(solver=solver)
        except cp.SolverError as error:
            print(f"| {build.__name__} | {error} |", flush=True)
            misses += 1
            continue
        seconds, result = time.process_time() - started, model.solver_stats.extra_stats
        error, used = abs(model.value - value), result.resources
        misses += not (model.status == "optimal" and error <= ERROR and seconds <= SECONDS)
        print(
            f"| {build.__name__} | {model.status} | {error:.0e} | {result.problem.newton_unknowns} "
            f"| {used.qubits} | {used.circuits} | {used.max_degree} | {seconds:.1f} |",
            flush=True,
        )
    sys.exit(f"{misses} missed" if misses else 0)


if __name__ == "__main__":
    main()
