"""`sweep`: plans the jobs, skips those already done, and records the rest as they finish."""

import json
import os
from collections.abc import Callable, Generator
from contextlib import closing
from numbers import Integral
from typing import Any

from qipm_pl.core.cells import printable
from qipm_pl.core.records import Status
from qipm_pl.errors import InputError
from qipm_pl.sweeps.cluster import on_cluster
from qipm_pl.sweeps.jobs import Job, plan
from qipm_pl.sweeps.processes import on_processes
from qipm_pl.sweeps.rows import FAILED, Row, failed
from qipm_pl.sweeps.table import Table

TRIED_AGAIN = (FAILED, Status.INTERRUPTED)  # the cause may have passed


def sweep(
    problems: Any,
    devices: Any = "lightning.qubit",
    seeds: Any = 0,
    settings: Any = None,
    *,
    output: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    relax: bool = False,
    callback: Callable[[Row], object] | None = None,
) -> list[Row]:
    """Solve every problem on every device, with every seed and setting. Returns one dict each, in order.

    A solve that raises, or whose process dies, gives a row with the status "failed" and the reason.
    Ctrl-C cancels the remaining solves and raises `KeyboardInterrupt`; `output` keeps the finished rows.

    Args:
        problems: LPs, QPs, SDPs, their files or CVXPY models; or a mapping from names to such.
        devices: one or several, or a mapping from labels to them. Each is a name, an opened device, or a
            function from a seed to a device. An opened device is copied for each solve, and seeded afresh.
        seeds: one or several.
        settings: options of `solve`. A mapping is a grid, as in `{"tol": [1e-4, 1e-6], "shots": 5000}`;
            a list holds one mapping for each setting. `linear_solver` and `encoding` may be functions.
        output: a .csv or .jsonl file that gets each row as it finishes. Rows already there are not run
            again, unless they failed or were interrupted.
        workers: the number of local processes; by default one for each core.
        scheduler: the address of a Dask scheduler, whose workers then do the solving.
        relax: treat the files' integer variables as continuous.
        callback: is given each new row.
    """
    if workers is not None and not (isinstance(workers, Integral) and workers >= 1):
        raise InputError(f"workers must be a whole number of at least 1, or None, not {workers!r}")
    if scheduler is not None and not (isinstance(scheduler, str) and scheduler):
        raise InputError("scheduler must be an address, such as a cluster's scheduler_address")
    if scheduler and workers:
        raise InputError("workers counts local processes, and a scheduler has its own; give one of the two")
    table = None if output is None else Table(output)
    jobs = plan(problems, devices, seeds, settings, relax)
    rows = {row["key"]: row for row in _stored(table, jobs)} if table else {}
    callback_is_running = False

    def record(row: Row) -> None:
        nonlocal callback_is_running
        rows[row["key"]] = row
        if table:
            table.append(row)
        # Rows that are rescued after the callback has raised are not shown to it.
        if callback and not callback_is_running:
            callback_is_running = True
            callback(row)
            callback_is_running = False

    missing = [job for job in jobs if job.key not in rows]
    with closing(_finishing(missing, workers, scheduler, record)) as finishing:
        for row in finishing:
            record(row)
    return [{**rows[job.key], "problem": job.name} for job in jobs]


def _stored(table: Table, jobs: list[Job]) -> list[Row]:
    # Not by key, which changes when a file that could not be read is mended.
    planned = {_place(failed(job, "")) for job in jobs}
    return table.resume(
        keep=lambda row: not (row["status"] in TRIED_AGAIN and _place(row) in planned),
        names=[job.name for job in jobs],
    )


def _place(row: Row) -> str:
    name = os.path.basename(printable(row["problem"]))
    return json.dumps([name, printable(row["device"]), row["seed"], row["settings"]], sort_keys=True)


def _finishing(
    jobs: list[Job], workers: int | None, scheduler: str | None, rescue: Callable[[Row], None]
) -> Generator[Row, None, None]:
    yield from (failed(job, job.problem) for job in jobs if isinstance(job.problem, str))
    if readable := [job for job in jobs if not isinstance(job.problem, str)]:
        yield from on_cluster(readable, scheduler, rescue) if scheduler else on_processes(readable, workers)
