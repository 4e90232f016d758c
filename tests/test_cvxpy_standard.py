"""CVXPY's own acceptance tests for a solver, called from the installed package."""

import cvxpy as cp
import pytest
from cvxpy.tests.solver_test_helpers import StandardTestLPs, StandardTestSDPs, StandardTestSOCPs

from qipm_pl.cvxpy import QIPM

OUT_OF_SCOPE = {"test_lp_7": "imports another solver", "test_lp_bound_attr": "needs native variable bounds"}
CASES = {
    name: getattr(suite, name)
    for suite in (StandardTestLPs, StandardTestSOCPs, StandardTestSDPs)
    for name in vars(suite)
    if name.startswith("test_") and name not in OUT_OF_SCOPE
}
INTEGER = [name for name in CASES if name.startswith("test_mi_")]
CONTINUOUS = [name for name in CASES if name not in INTEGER]


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 5))])
@pytest.mark.parametrize("name", CONTINUOUS)
def test_standard_case_passes(name, seed):
    helper = CASES[name](QIPM("qipm.spectral", seed=seed))
    assert helper.prob.solver_stats.solver_name == "QIPM"


@pytest.mark.parametrize("name", INTEGER)
def test_integer_case_is_refused(name):
    with pytest.raises(cp.SolverError):
        CASES[name](QIPM("qipm.spectral"))
