import numpy as np
import pytest

from qipm_pl.emulators.shots import MANY_OUTCOMES, drawn_frequencies


@pytest.mark.parametrize("shots", [1, 30, 200_000])
def test_many_outcomes_follow_the_multinomial(shots):
    rng, draws = np.random.default_rng(shots), 400
    probabilities = np.zeros(MANY_OUTCOMES)
    probabilities[1], probabilities[100:300], probabilities[-2] = 0.6, 0.1 / 200, 0.3
    counts = shots * np.array([drawn_frequencies(rng, probabilities, shots) for _ in range(draws)])
    assert counts.sum(axis=1) == pytest.approx(shots, abs=1e-6)
    assert not counts[:, probabilities == 0].any()
    for group, share in [(slice(1, 2), 0.6), (slice(100, 300), 0.1), (slice(-2, -1), 0.3)]:
        scores = (counts[:, group].sum(axis=1) - shots * share) / np.sqrt(shots * share * (1 - share))
        assert abs(scores.mean()) < 4 / np.sqrt(draws)
        assert 0.7 < scores.var() < 1.4
