"""A CVXPY model as a problem of a sweep."""

from dataclasses import replace
from typing import Any

import cvxpy as cp

from qipm_pl.cvxpy import QIPM, form_of_model
from qipm_pl.errors import InputError
from qipm_pl.problems.conic import ConicForm
from qipm_pl.wiring.options import SolveOptions


def sign_and_form(model: Any, method: str) -> tuple[float, ConicForm]:
    """The model's objective is the sign times that of the form."""
    try:
        form = form_of_model(model, SolveOptions(method=method))
        constant = model.get_problem_data(QIPM())[2][-1][cp.settings.OFFSET]
    except (cp.error.DCPError, cp.error.ParameterError, cp.error.SolverError) as error:
        raise InputError(f"CVXPY cannot compile the model for QIPM: {error}") from None
    return -1.0 if isinstance(model.objective, cp.Maximize) else 1.0, replace(form, constant=float(constant))
