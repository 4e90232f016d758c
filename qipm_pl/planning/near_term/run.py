"""`dry_run`: its arguments, and the machine that it plans for."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from qipm_pl.devices.calibrations import machine_of
from qipm_pl.devices.machine import Machine, error_rate
from qipm_pl.devices.names import EMULATORS, NOISY, name_of
from qipm_pl.devices.opening import require_installed
from qipm_pl.emulators.noisy.device import DEFAULT_QUBITS, NoisyDevice
from qipm_pl.errors import InputError
from qipm_pl.planning.near_term.forecast import Forecast
from qipm_pl.planning.near_term.report import DryRun
from qipm_pl.problems.conic import Problem
from qipm_pl.wiring.options import Encoding, SolveOptions


def dry_run(
    problem: Problem,
    device: Any = "lightning.qubit",
    method: str = "predictor-corrector",
    encoding: Encoding | None = None,
    tol: float = 1e-6,
    shots: int | None = None,
    seed: int | None = 0,
    *,
    max_steps: int | None = None,
    time_limit: float | None = None,
    max_degree: int | None = None,
    max_shots: int | None = None,
    max_circuits: int | None = None,
    shots_per_job: int | None = None,
    gates_per_job: int | None = None,
    linear_solver: str | None = None,
    deflation: float = 0.5,
    degree: int | None = None,
    error: float | None = None,
    readout: float | None = None,
    **method_options: Any,
) -> DryRun:
    """Rehearse `solve` on an emulator, and report what it would send to `device`.

    If the device has a calibration, the rehearsal has its noise. The device gets no job, and one given by
    name is not opened.

    Args:
        problem: an `LP`, a `QP`, an `SDP` or a CVXPY model.
        device: the device to plan for, or its name. It decides the default encoding and shots.
        method, encoding, tol, shots, seed, linear_solver, deflation, degree, method_options: as in `solve`.
        max_steps, time_limit: end a rehearsal early.
        max_degree: the default method is rehearsed under this cap. For short-step it is like a budget.
        max_shots, max_circuits, shots_per_job, gates_per_job: the budgets and limits of the real solve. One
            that the rehearsal passes is reported among the `obstacles`.
        error, readout: the average infidelity of a two-qubit gate, and the chance to misread a qubit. They
            replace the calibration's figures. With no calibration, every pair of qubits counts as coupled.

    Returns:
        A record of the qubits, gates, signal, jobs, shots and time, which prints as a table.
    """
    options = SolveOptions.from_arguments(locals())
    if isinstance(device, str) and device not in EMULATORS:
        require_installed(device)
    forecast = Forecast(problem, options, _machine(device, error, readout))
    other = None
    with suppress(InputError):  # The other encoding does not suit these options.
        other = forecast.with_other_encoding()
    return forecast.report(other)


def _machine(device: Any, error: float | None, readout: float | None) -> Machine | None:
    is_default_model = isinstance(device, str) and device == NOISY and error is None
    machine = machine_of(NoisyDevice() if is_default_model else device)
    if error is not None:
        error = error_rate("error", error)
        if machine is None:
            wires = None if isinstance(device, str) else device.wires
            machine = Machine.fully_connected(max(DEFAULT_QUBITS, len(wires or ())), error)
        else:
            pairs = np.where(np.isfinite(machine.two_qubit_error), error, np.inf)
            machine = replace(
                machine, name=f"{machine.name}, but with error {error:g}", two_qubit_error=pairs
            )
    if readout is None:
        return machine
    if machine is None:
        raise InputError(f"{name_of(device)} has no calibration, so give error as well as readout")
    return replace(machine, readout_error=np.full(machine.qubits, error_rate("readout", readout)))
