"""The optimum of a conic form, or its smoothed point, and the gradient of that point in the form's data."""

from collections.abc import Callable
from dataclasses import replace
from numbers import Real
from typing import Any

from qipm_pl.api import solve_with
from qipm_pl.core.arrays import Array
from qipm_pl.core.records import Status
from qipm_pl.core.traced import ConicGradient, LowRank
from qipm_pl.errors import InputError, NoAnswer, QipmError
from qipm_pl.ipm.central_path import CentralPath
from qipm_pl.problems.conic import ConicForm
from qipm_pl.result import Result
from qipm_pl.wiring.options import SolveOptions
from qipm_pl.wiring.polishing import polish, solver_after

LOOSEST_START = 1e-3  # the tolerance of the solve that centring starts from


def checked_smoothing(smoothing: Any) -> float:
    if not (isinstance(smoothing, Real) and 0 <= float(smoothing) < float("inf")):
        raise InputError(f"smoothing must be a plain number of at least 0, such as 0.01, not {smoothing!r}")
    return float(smoothing)


def optimum(
    form: ConicForm,
    options: SolveOptions,
    smoothing: float = 0.0,
    keep: Callable[[Result], None] = lambda _: None,
) -> tuple[Array, Array]:
    """x and z. `keep` is given the result of the solve, whatever its status."""
    path = CentralPath(form, smoothing) if smoothing else None
    if path is None or not path.is_smoothed:
        keep(result := polish(solve_with(form, options), options))
        return _point_of(result)
    # The last steps of a solve are the dearest, and centring would only undo them.
    rough = replace(options, tol=max(options.tol, min(LOOSEST_START, path.smoothing)))
    keep(start := solve_with(form, rough))
    return path.centre(*_point_of(start), solver_after(options, start), options.tol)


def gradient(
    form: ConicForm,
    options: SolveOptions,
    smoothing: float,
    x: Array,
    z: Array,
    of_x: Array,
    of_z: Array | None = None,
) -> ConicGradient:
    """The gradient of of_x.x + of_z.z."""
    u, y = CentralPath(form, smoothing).adjoint(x, z, of_x, of_z, solver_after(options), options.tol)
    return ConicGradient(-u, LowRank.of((-z, u), (-y, x)), y, 0.0, LowRank.of((-u / 2, x), (-x / 2, u)))


def _point_of(result: Any) -> tuple[Array, Array]:
    if result.status is not Status.OPTIMAL:
        outcome = "the problem has no optimum" if result.status.is_verdict else "no optimum was found"
        # A limit, Ctrl-C or a lost device says nothing of the problem, so no option passes over them.
        kind = QipmError if result.status in (Status.LIMIT, Status.INTERRUPTED) else NoAnswer
        raise kind(f"{outcome} ({result.status}): {result.reason}")
    if result.duals is None:
        raise NoAnswer(f"a derivative needs the duals: {result.reason}; try a larger tol")
    return result.x, result.duals
