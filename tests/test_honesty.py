"""The answer comes from the device's shots, and from nowhere else."""

import inspect
import sys

import numpy as np
import pennylane as qp
import pytest
import scipy.linalg
import scipy.sparse.linalg
from pennylane.devices import DefaultQubit

import qipm_pl as qipm

LP = qipm.LP([-3, -2, -4], [[1, 1, 2], [2, 0, 3], [2, 1, 3]], [4, 5, 7])
SDP = qipm.SDP([1, 1], [np.diag([1.0, 0]), np.diag([0.0, 1])], [[0, -1], [-1, 0]])

FACTORISATIONS = [
    *("solve", "inv", "pinv", "pinvh", "lstsq", "det", "slogdet", "cond", "matrix_rank", "null_space"),
    *("svd", "svdvals", "eig", "eigh", "eigvals", "eigvalsh", "sqrtm"),
    *("cholesky", "cho_factor", "lu", "lu_factor", "ldl", "qr"),
    *("spsolve", "splu", "cg", "gmres", "minres", "lsqr", "lsmr", "svds", "eigsh"),
]
# The encoding that stands in for a QRAM, work inside one cone, and one-time presolve.
MAY_FACTORISE = ("qipm_pl.circuits.svd", "qipm_pl.cones.", "qipm_pl.presolve.")


@pytest.fixture
def factorisers(monkeypatch):
    """The modules of the package that call a factorisation, each with the module that asked it to."""
    callers = set()

    def watched(function, is_factorisation=lambda *args, **kwargs: True):
        def call(*args, **kwargs):
            names = [frame.f_globals["__name__"] for frame in frames()]
            ours = [name for name in names if name.startswith("qipm_pl")]
            if ours and is_factorisation(*args, **kwargs):
                callers.add(tuple(ours[:2]))
            return function(*args, **kwargs)

        return call

    def frames():
        frame = sys._getframe()
        while frame := frame.f_back:
            yield frame

    for module in (np.linalg, scipy.linalg, scipy.sparse.linalg):
        for name in FACTORISATIONS:
            if hasattr(module, name) and not inspect.isclass(getattr(module, name)):
                monkeypatch.setattr(module, name, watched(getattr(module, name)))
    spectral_norm = watched(np.linalg.norm, lambda x, ord=None, **_: ord == 2 and np.ndim(x) == 2)
    monkeypatch.setattr(np.linalg, "norm", spectral_norm)
    return callers


def forbidden(callers):
    return {
        pair
        for pair in callers
        if not pair[0].startswith(MAY_FACTORISE)
        or (pair[0] == "qipm_pl.circuits.svd" and pair[1] != "qipm_pl.circuits.encodings.dilation")
    }


@pytest.mark.parametrize("problem", [LP, SDP])
def test_no_newton_matrix_is_factorised_outside_the_encoding(factorisers, problem):
    assert qipm.solve(problem, seed=0).status == "optimal"
    assert factorisers
    assert not forbidden(factorisers)


def test_the_watch_sees_the_classical_baseline(factorisers):
    result = qipm.solve(LP, classical=True)
    assert forbidden(factorisers)
    assert (result.status, result.resources.circuits, result.device) == ("optimal", 0, None)


class Tampered(DefaultQubit):
    """Runs each circuit, then changes what comes back."""

    def __init__(self, change):
        super().__init__(seed=0)
        self.change, self.tapes = change, []

    def execute(self, circuits, execution_config=None):
        self.tapes += circuits
        return tuple(self.change(np.asarray(p)) for p in super().execute(circuits, execution_config))


def swapped_signs(p):
    return p.reshape(2, 2, -1)[:, ::-1].reshape(-1)


def last_state_only(p):
    """The reading of a filter that does nothing."""
    size = len(p) // 4
    vector = np.eye(size)[np.flatnonzero(np.abs(np.diff(p.reshape(4, -1)[2:], axis=0)[0]) > 0.03)[-1:]].sum(0)
    kept = np.concatenate([vector + size**-0.5, vector - size**-0.5]) ** 2 / 4
    return np.concatenate([[1 - kept.sum()], np.zeros(2 * size - 1), kept])


JUNK = {
    "random": lambda p: np.random.default_rng(int(p.max() * 1e9)).dirichlet(np.ones(len(p))),
    "shuffled": np.random.default_rng(0).permutation,
    "uniform": lambda p: np.full(len(p), 1 / len(p)),
    "stuck at zero": lambda p: np.eye(len(p))[0],
    "stuck at one": lambda p: np.eye(len(p))[-1],
    "not a number": lambda p: p * np.nan,
    "swapped signs": swapped_signs,
    "idle filter": last_state_only,
}


@pytest.mark.parametrize("junk", JUNK)
def test_a_device_that_returns_junk_stalls_the_solve(junk):
    result = qipm.solve(LP, device=Tampered(JUNK[junk]))
    assert result.status == "stalled"
    assert result.resources.circuits <= 60
    assert result.resources.max_degree <= 100
    assert result.x is not None


def test_junk_makes_solve_linear_fail():
    with pytest.raises(qipm.QipmError):
        qipm.solve_linear([[2, 1], [1, 3]], [1, 2], device=Tampered(JUNK["shuffled"]))


def test_every_number_comes_from_shots_on_the_users_device():
    device = Tampered(lambda p: p)
    result = qipm.solve(LP, device=device, shots=20_000)
    assert result.objective == pytest.approx(-10.5, rel=1e-5)
    assert len(device.tapes) == result.resources.circuits > 0
    assert {tape.shots.total_shots for tape in device.tapes} == {20_000}
    assert {type(m) for tape in device.tapes for m in tape.measurements} == {qp.measurements.ProbabilityMP}
    unitaries = sum("QubitUnitary" in gate.name for tape in device.tapes for gate in tape.operations)
    assert unitaries == result.resources.encoding_calls


@pytest.mark.parametrize("name", ["lightning.qubit", "qipm.spectral"])
def test_resources_agree_with_the_tracker(name):
    device = qp.device(name, seed=0)
    with qp.Tracker(device) as tracker:
        result = qipm.solve(LP, device=device)
    assert tracker.totals["executions"] == result.resources.circuits
    assert tracker.totals["shots"] == result.resources.shots
    assert (
        sum((step.resources for step in result.history[1:]), result.history[0].resources) == result.resources
    )
