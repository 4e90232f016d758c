"""On the unary path too, the answer comes from the device's shots."""

import numpy as np
import pennylane as qp
import pytest
from hardware_support import SMALL, TINY
from support import seeds

import qipm_pl as qipm
from qipm_pl.emulators.noisy import NoisyDevice
from qipm_pl.linear.filter.unary import reader


class Tampered(NoisyDevice):
    """Runs each circuit with no noise, then replaces the shots of each qubit with `change(shots, rng)`."""

    def __init__(self, change, seed=0):
        super().__init__(error=0, seed=seed)
        self.change, self.rng, self.tapes = change, np.random.default_rng(seed), []

    def _run(self, tape):
        self.tapes.append(tape)
        counts, width = super()._run(tape), len(tape.wires)
        singles = [f"{1 << place:0{width}b}" for place in reversed(range(width))]
        changed = self.change(np.array([counts.get(outcome, 0) for outcome in singles]), self.rng)
        return changed if isinstance(changed, dict) else dict(zip(singles, changed, strict=True))


def uniform(shots, rng):
    counts = rng.multinomial(shots.sum(), np.full(2 ** len(shots), 0.5 ** len(shots)))
    return {f"{outcome:0{len(shots)}b}": counts[outcome] for outcome in np.flatnonzero(counts)}


# All of these pass the count of excitations, so their steps reach the correction of the length.
KEPT_JUNK = {
    "even": lambda shots, rng: rng.multinomial(shots.sum(), np.full(len(shots), 1 / len(shots))),
    "random": lambda shots, rng: rng.multinomial(shots.sum(), rng.dirichlet(np.ones(len(shots)))),
    "shuffled": lambda shots, rng: rng.permutation(shots),
}
JUNK = {
    **KEPT_JUNK,
    "uniform": uniform,
    "stuck at zero": lambda shots, _: {"0" * len(shots): shots.sum()},
    "stuck on one qubit": lambda shots, _: shots.sum() * np.eye(len(shots))[0],
    "wires reversed": lambda shots, _: shots[::-1],
    "not a number": lambda shots, _: shots * np.nan,
}


@pytest.mark.parametrize("seed", seeds(1, 2))
@pytest.mark.parametrize("junk", JUNK)
def test_a_device_that_returns_junk_stalls_the_solve(junk, seed):
    for problem in (TINY, SMALL):
        result = qipm.solve(problem, Tampered(JUNK[junk], seed), tol=1e-3)
        assert result.status == "stalled"
        assert result.resources.jobs <= 40


def residual_after_random_steps(factor, size):
    rng, residual = np.random.default_rng(0), np.ones(4)
    for _ in range(1000):
        image = size * np.linalg.norm(residual) * rng.normal(size=4)
        residual = residual - factor(image, residual) * image
    return np.linalg.norm(residual)


@pytest.mark.parametrize("size", [0.03, 0.1, 0.3])
def test_the_correction_of_the_length_cannot_solve_from_junk(size):
    assert residual_after_random_steps(reader.length_factor, size) > 1


def test_a_correction_that_heeded_the_sign_would_solve_from_junk():
    def factor(image, residual):
        return np.clip(image @ residual / (image @ image), reader.SHORTEST, reader.LONGEST)

    assert residual_after_random_steps(factor, 0.03) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("junk", KEPT_JUNK)
def test_junk_gets_nowhere_even_if_the_device_is_never_doubted(monkeypatch, junk):
    monkeypatch.setattr(reader, "MOST_DOUBT", np.inf)
    options = {"deflation": 0.0, "shots": 1000, "max_degree": 3, "max_circuits": 150}
    result = qipm.solve(SMALL, Tampered(KEPT_JUNK[junk]), tol=1e-3, **options)
    assert not result.status.is_verdict
    assert result.iterations <= 1  # The first step's tolerance is so loose that luck may meet it.


def test_every_number_comes_from_counted_shots_on_the_users_device():
    device = Tampered(lambda shots, _: shots)
    result = qipm.solve(SMALL, device, tol=1e-3, shots=4000)
    assert result.objective == pytest.approx(36, rel=2e-3)
    assert len(device.tapes) == result.resources.circuits == 3 * result.resources.jobs
    assert [tape.shots.total_shots for tape in device.tapes] == [4000, 4000, 2000] * result.resources.jobs
    assert {type(m) for tape in device.tapes for m in tape.measurements} == {qp.measurements.CountsMP}
    assert all(step.resources.circuits for step in result.history[1:])
