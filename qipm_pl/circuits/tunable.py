"""Routines that hold a vector which PennyLane may differentiate."""

from typing import Any

import pennylane as qp

from qipm_pl.circuits.parts import HasParameters, is_traced
from qipm_pl.circuits.routine import Routine
from qipm_pl.core.arrays import real_vector
from qipm_pl.errors import InputError


class Tunable(Routine, HasParameters):
    """If `parameters` belong to an autodiff framework, they become the operation's own parameter."""


def tunable_vector(name: str, values: Any) -> Any:
    """A checked copy of plain numbers; a framework's tensor stays as it is."""
    if isinstance(values, list | tuple) and len(values) and is_traced(values):
        values = qp.math.stack(values)
    if isinstance(values, list | tuple) or not is_traced(values):
        values = real_vector(name, values)
    if qp.math.ndim(values) != 1 or not len(values):
        raise InputError(f"{name} must be a vector with at least one entry")
    return values
