"""Runs jobs on a Dask cluster, whose scheduler gives a lost worker's jobs to another."""

from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from importlib.metadata import entry_points
from typing import Any

from qipm_pl.core.cells import printable
from qipm_pl.errors import InputError, QipmError
from qipm_pl.sweeps.jobs import Job
from qipm_pl.sweeps.rows import Row, failed, solved


def on_cluster(
    jobs: Sequence[Job], address: str, rescue: Callable[[Row], None]
) -> Generator[Row, None, None]:
    """If the sweep is stopped, its pending solves are cancelled and `rescue` gets the rows not yet taken."""
    with _connect(address) as client:
        from distributed import as_completed

        pending = {}
        try:
            for job in jobs:
                pending[client.submit(_solved_unless_cancelled, job, pure=False)] = job
            for future in as_completed(pending, loop=client.loop):
                row = _row(future, pending[future])
                del pending[future]
                yield row
        except (KeyboardInterrupt, GeneratorExit):
            finished = {future for future in pending if future.status == "finished"}
            with suppress(OSError, QipmError):  # the scheduler may have had the same Ctrl-C
                client.cancel([future for future in pending if future not in finished])
                for future in finished:
                    rescue(_row(future, pending[future]))
            raise


def devices_on_cluster(address: str) -> set[str]:
    """The names of the devices that some worker has. Workers may have plugins that this machine lacks."""
    with _connect(address) as client:
        return set().union(*client.run(_installed_devices, on_error="ignore").values())


def _installed_devices() -> set[str]:
    return entry_points(group="pennylane.plugins").names


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a scheduler needs Dask: pip install 'qipm_pl[dask]'") from None
    try:
        return Client(address, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(
            f"no Dask scheduler answers at {printable(address)}; give the address that it printed on starting"
        ) from None


def _row(future: Any, job: Job) -> Row:
    from distributed import KilledWorker

    try:
        return dict(future.result())
    except KilledWorker:
        return failed(job, "several workers died on this solve, perhaps out of memory")
    except (CancelledError, OSError):
        raise QipmError("the Dask scheduler is gone; run the sweep again to resume it") from None
    except Exception as error:  # such as a worker that lacks this package
        return failed(job, f"{type(error).__name__}: {error}")


def _solved_unless_cancelled(job: Job) -> Row:
    """Dask cannot stop a task that has begun. It marks the task, and the solve looks after every step."""
    from distributed import get_worker

    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    return solved(job, is_cancelled=lambda: task.state == "cancelled")
