"""CVXPY's models: `problem.solve(solver=QIPM())` solves one, and `Layer` differentiates one."""

try:
    from cvxpy.constraints import SvecPSD  # noqa: F401 (older versions lack it)
except ImportError as error:
    raise ImportError("qipm_pl.cvxpy needs CVXPY 1.9 or later: pip install 'qipm_pl[cvxpy]'") from error

from qipm_pl.cvxpy.layer import Layer
from qipm_pl.cvxpy.solver import QIPM
from qipm_pl.cvxpy.solver import form_of_model as form_of_model
from qipm_pl.cvxpy.solver import options_of as options_of

__all__ = ["QIPM", "Layer"]
