"""A certificate's error is that of the multipliers that the user is given, one for each range."""

import numpy as np
import pytest

import qipm_pl as qipm


@pytest.mark.parametrize("seed", range(8))
def test_a_schedule_that_cannot_be_kept_has_the_error_that_it_states(seed):
    """Each row is a lag between two events. The last asks for less time than a chain of others takes."""
    rng = np.random.default_rng(seed)
    pairs = [(k, k + 1) for k in range(4)] + [sorted(rng.choice(12, 2, replace=False)) for _ in range(16)]
    A = np.array([np.eye(12)[late] - np.eye(12)[early] for early, late in [*pairs, (0, 4)]])
    upper = np.append(np.where(rng.random(20) < 0.4, 40, np.inf), 3)
    lower = np.append(rng.integers(1, 4, 20), 0)
    problem = qipm.LP.from_ranges(np.zeros(12), A, lower, upper, bounds=(None, None))
    certificate = qipm.solve(problem, classical=True).certificate
    y = certificate.duals.rows
    assert np.all(np.abs(A.T @ y) <= (1.01 * certificate.error + 1e-15) * (np.abs(A).T @ np.abs(y)))
    assert y[y > 0] @ lower[y > 0] + y[y < 0] @ upper[y < 0] == pytest.approx(1)


def test_two_rows_that_contradict_each_other_are_not_netted():
    assert qipm.solve(qipm.LP([0, 0], [[1, 2], [-1, -2]], [1, -2]), classical=True).status == "infeasible"
