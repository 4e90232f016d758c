import math

import numpy as np
import pytest
from paper_support import Counting, probabilities, unit

from qipm_pl.circuits import Amplified, FrobeniusEncoding, StatePreparation, tomography
from qipm_pl.circuits.readout.tomography import SignTest
from qipm_pl.devices import Runner
from qipm_pl.errors import InputError, Stalled

A = np.array([[0.3, 0.1, 0], [-3, 1.5, 4], [0, 0.2, -1.8]])
b = np.array([1.0, 2, 0.2])


@pytest.mark.parametrize("device", ["lightning.qubit", "default.qubit", "qipm.spectral"])
@pytest.mark.parametrize("vector", [[-1.0], [-3, 0, 1, -0.5, 2]])
def test_a_state_is_read_with_its_signs_on_any_device(device, vector):
    estimate = tomography(StatePreparation(vector), Runner(device, seed=0), delta=0.1)
    assert np.linalg.norm(estimate - unit(np.array(vector))) <= 0.1


@pytest.mark.parametrize(("dimension", "delta"), [(4, 0.2), (32, 0.05)])
def test_the_error_is_within_root_seven_delta_at_the_stated_rate(dimension, delta):
    rng, runner, errors = np.random.default_rng(0), Runner("qipm.spectral", seed=0), []
    for _ in range(100):
        # Entries of many sizes, as it is the small ones whose signs go wrong.
        vector = unit(rng.normal(size=dimension) * 10 ** rng.uniform(-3, 0, dimension))
        errors.append(np.linalg.norm(tomography(StatePreparation(vector), runner, delta) - vector))
    assert np.mean(np.array(errors) > math.sqrt(7) * delta) <= dimension**-0.83
    # Shot noise alone predicts sqrt(d / 4 N): a far sharper check than the theorem's.
    assert 0.5 < np.mean(errors) / (delta / (12 * math.sqrt(math.log(dimension)))) < 2


def test_there_are_two_stages_of_the_papers_shots():
    runner = Counting(Runner("lightning.qubit", seed=0))
    tomography(StatePreparation([1, -2, 3, 4, 5]), runner, delta=0.2)
    copies = math.ceil(36 * 5 * math.log(5) / 0.2**2)
    stages = [(type(routine), shots) for routine, shots, _ in runner.runs]
    assert stages == [(Amplified, copies), (SignTest, copies)]


def test_a_flagged_state_is_post_selected_until_enough_copies_are_kept():
    source = Amplified(FrobeniusEncoding(A), StatePreparation(b))
    runner = Counting(Runner("lightning.qubit", seed=0))
    assert np.linalg.norm(tomography(source, runner, delta=0.2) - unit(A @ b)) <= 0.2
    assert runner.runs[0][2][4:].sum() < 0.01
    for stage in (Amplified, SignTest):
        runs = [
            (shots, np.split(seen, 2)[1]) for routine, shots, seen in runner.runs if type(routine) is stage
        ]
        assert sum(shots * kept.sum() for shots, kept in runs) >= 36 * 3 * math.log(3) / 0.2**2


@pytest.mark.parametrize("rounds", [0, 1, 4])
def test_the_sign_stage_interferes_at_equal_weights_and_the_emulator_equals_lightning(rounds):
    source = Amplified(FrobeniusEncoding(A), StatePreparation(b), rounds)
    amplitude = math.sqrt(probabilities("qipm.spectral", source, [0])[1])
    x = np.append(unit(A @ b), 0)
    test = SignTest(source, np.abs(x), amplitude)
    stepped, emulated = (
        probabilities(name, test, test.measured) for name in ("lightning.qubit", "qipm.spectral")
    )
    np.testing.assert_allclose(emulated[8:], stepped[8:], atol=1e-10)
    expected = np.concatenate([np.abs(x) + x, np.abs(x) - x]) ** 2 / 4
    np.testing.assert_allclose(stepped[8:] / stepped[8:].sum(), expected, atol=1e-9)


def test_given_shots_are_used_once_in_each_stage():
    runner = Counting(Runner("qipm.spectral", seed=0))
    tomography(Amplified(FrobeniusEncoding(A), StatePreparation(b), 4), runner, shots=500)
    assert [shots for _, shots, _ in runner.runs] == [500, 500]


def test_a_source_that_is_never_kept_is_reported():
    with pytest.raises(Stalled, match="amplify"):
        tomography(Amplified(FrobeniusEncoding([[1, 0]]), StatePreparation([0, 1])), Runner("qipm.spectral"))


def test_a_bad_delta_is_named():
    with pytest.raises(InputError, match="delta"):
        tomography(StatePreparation(b), Runner("qipm.spectral"), delta=0)


def test_a_device_in_place_of_a_runner_is_named():
    with pytest.raises(InputError, match=r"Runner\(device\)"):
        tomography(StatePreparation(b), "lightning.qubit")
