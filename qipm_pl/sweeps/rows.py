"""One job's row, whatever happens to its solve."""

import threading
from collections.abc import Callable
from dataclasses import asdict
from typing import Any, TypeAlias

from qipm_pl.errors import QipmError
from qipm_pl.result import Result
from qipm_pl.storage.solution import plain
from qipm_pl.sweeps.jobs import Job

Row: TypeAlias = dict[str, Any]

FORMAT_VERSION = 2
FAILED = "failed"
FIRST_COLUMNS: dict[str, type] = {
    "problem": str,
    "device": str,
    "seed": int,
    "settings": dict,
    "status": str,
    "objective": float,
    "iterations": int,
    **dict.fromkeys(["primal_error", "dual_error", "gap"], float),
    **dict.fromkeys(["circuits", "shots", "encoding_calls", "max_degree", "qubits"], int),
    "seconds": float,
    "reason": str,
    "key": str,
    "format_version": int,
}
# New columns go last, for programs that read a table by position.
COLUMNS = FIRST_COLUMNS | {"encoding": str, "linear_solver": str, "jobs": int}

# PennyLane records circuits in one queue per process, and a Dask worker may have many threads.
_ONE_AT_A_TIME = threading.Lock()


def solved(job: Job, is_cancelled: Callable[[], bool] = lambda: False) -> Row:
    from qipm_pl.api import solve  # only the workers need PennyLane

    if isinstance(job.problem, str):
        return failed(job, job.problem)
    try:
        with _ONE_AT_A_TIME:
            if is_cancelled():
                return failed(job, "the sweep was stopped")
            options = {"seed": job.seed, "callback": lambda _: is_cancelled(), **job.settings}
            figures = _figures(solve(job.problem, **{"device": job.device, **options, **_unpacked(job)}))
        objective = figures.pop("objective")
        return _row(job, **figures, objective=objective and job.sign * objective)
    except Exception as error:
        return failed(job, str(error) if isinstance(error, QipmError) else f"{type(error).__name__}: {error}")


def failed(job: Job, reason: str) -> Row:
    return _row(job, status=FAILED, reason=reason)


def _unpacked(job: Job) -> dict[str, Any]:
    given: dict[str, Any] = {
        role: part if isinstance(part, str) else part.opened(job.seed) for role, part in job.packed.items()
    }
    return given | ({"device": given["device"](job.seed)} if callable(given.get("device")) else {})


def _figures(result: Result) -> Row:
    names = "status", "reason", "objective", "iterations", "seconds", "encoding", "linear_solver"
    figures = {name: getattr(result, name) for name in names}
    if result.history and not result.certificate:
        best = min(result.history, key=lambda step: max(step.primal_error, step.dual_error, step.gap))
        step = result.history[-1] if result.status.is_verdict else best
        figures |= {"primal_error": step.primal_error, "dual_error": step.dual_error, "gap": step.gap}
    return figures | asdict(result.resources)


def _row(job: Job, **figures: Any) -> Row:
    known = {"problem": job.name, "device": job.device, "seed": job.seed, "settings": job.settings, **figures}
    known |= {"key": job.key, "format_version": FORMAT_VERSION}
    return {name: plain(known.get(name)) for name in COLUMNS}
