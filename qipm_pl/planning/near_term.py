"""A dry run: what a solve would send to a device."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
import pennylane as qp

from qipm_pl.circuits.counts import Kind
from qipm_pl.circuits.recording import unrecorded
from qipm_pl.core.records import Status
from qipm_pl.devices.compile.fusion import with_fused_encodings
from qipm_pl.devices.compile.gate_counts import lowered_gates
from qipm_pl.devices.compile.lowering import Lowered, basic_gates, depth_of
from qipm_pl.devices.names import EMULATORS, name_of
from qipm_pl.devices.opening import require_installed
from qipm_pl.devices.timing import require_steppable
from qipm_pl.devices.vendors import job_limits_of, vendor_of
from qipm_pl.errors import QipmError
from qipm_pl.planning.rehearsal import CircuitTotals, plan_for, rehearse
from qipm_pl.problems.conic import Problem
from qipm_pl.wiring.encoders import fuses_gates
from qipm_pl.wiring.options import Encoding, SolveOptions

MOST_GATES_LISTED = 100_000


@dataclass(frozen=True)
class DryRun:
    """`circuits` and `shots` are totals, with each job counted as a circuit, as the budgets count them.

    `gates`, `two_qubit_gates` and `depth` are of the deepest circuit in CNOTs and one-qubit gates, before
    any routing. They are `exact` if it was short enough to list, and otherwise added up from its parts.
    `status` is how the rehearsal ended. `obstacles` says what would stop the solve on this device.
    """

    device: str
    qubits: int
    two_qubit_gates: int
    gates: int
    depth: int
    exact: bool
    max_degree: int
    circuits: int
    shots: int
    iterations: int
    status: Status
    obstacles: tuple[str, ...]
    encoding: str | None = None

    def __str__(self) -> str:
        about = "" if self.exact else "about "
        lines = {
            "device": self.device,
            "encoding": self.encoding,
            "qubits": self.qubits,
            "two-qubit gates": f"{about}{self.two_qubit_gates:,} of {self.gates:,} in the deepest circuit",
            "depth": f"{about}{self.depth:,}, at degree {self.max_degree:,}",
            "circuits": f"{self.circuits:,}, with {self.shots:,} shots in all",
            "rehearsal": f"{self.status} after {self.iterations} steps",
        }
        rows = [*lines.items(), *(("obstacle", obstacle) for obstacle in self.obstacles)]
        return "\n".join(f"{label:<16} {value}" for label, value in rows)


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
    **method_options: Any,
) -> DryRun:
    """Rehearse `solve` on a noiseless emulator, and report what it would send to `device`.

    The device is never run, and one given by name is not opened.

    Args:
        problem: an `LP`, a `QP`, an `SDP` or a CVXPY model.
        device: the device to plan for, or its name. It decides the default encoding and shots.
        method, encoding, tol, shots, seed, method_options: as in `solve`.
        max_steps, time_limit: end the rehearsal early.
        max_degree: the default method is rehearsed under this cap. For short-step it is like a budget.
        max_shots, max_circuits, shots_per_job, gates_per_job: the budgets and limits of the real solve. One
            that the rehearsal passes is reported among the `obstacles`.
        linear_solver: "inversion" or "filter", for short-step.

    Returns:
        A record of the qubits, gates, depth, circuits and shots, which prints as a table.
    """
    options = SolveOptions.from_arguments(locals())
    limits = options.limits()
    if isinstance(device, str) and device not in EMULATORS:
        require_installed(device)
    job_limits, totals = job_limits_of(device, limits), CircuitTotals()
    result = rehearse(plan_for(problem, options), totals)
    spent, jobs = result.resources, sum(map(job_limits.jobs, totals.shots))
    (gates, two_qubit_gates, depth), exact = _size(totals)

    obstacles = [] if result.status.is_verdict else [f"the rehearsal ended early: {result.reason}"]
    obstacles += _refusals(partial(vendor_of(device).check_settings, device))
    wires = None if isinstance(device, str) else device.wires
    if wires is not None and len(wires) < spent.qubits:
        obstacles.append(
            f"the circuits need {spent.qubits} wires, but {name_of(device)} was given {len(wires)}"
        )
    needs = {"max_degree": spent.max_degree, "max_shots": spent.shots, "max_circuits": jobs}
    for name, needed in needs.items():
        if (limit := getattr(limits, name)) is not None and needed > limit:
            obstacles.append(f"the solve needs {name}={needed}, and the limit is {limit}")
    if totals.deepest and job_limits.name not in EMULATORS:
        sent = with_fused_encodings(totals.deepest) if fuses_gates(options) else totals.deepest
        obstacles += _refusals(
            partial(job_limits.check_gates, gates),
            partial(job_limits.split, min(totals.shots)),
            partial(job_limits.split, max(totals.shots)),
            partial(require_steppable, sent),
        )
    return DryRun(
        device=name_of(device),
        qubits=spent.qubits,
        two_qubit_gates=two_qubit_gates,
        gates=gates,
        depth=depth,
        exact=exact,
        max_degree=spent.max_degree,
        circuits=jobs,
        shots=spent.shots,
        iterations=result.iterations,
        status=result.status,
        obstacles=tuple(dict.fromkeys(obstacles)),
        encoding=result.encoding,
    )


def _refusals(*checks: Callable[[], object]) -> Iterator[str]:
    for check in checks:
        try:
            check()
        except QipmError as refusal:
            yield str(refusal)


def _size(totals: CircuitTotals) -> tuple[tuple[int, ...], bool]:
    """The deepest circuit's gates, two-qubit gates and depth, and whether they are exact."""
    kinds = lowered_gates(totals.deepest) if totals.deepest else {}
    added = tuple(sum(times * _size_of(kind)[k] for kind, times in kinds.items()) for k in range(3))
    if totals.deepest and added[0] <= MOST_GATES_LISTED:
        with suppress(QipmError):  # its phases may be out of reach
            return _measure(Lowered.of(totals.deepest).listed), True
    return added, totals.deepest is None


@cache
def _size_of(kind: Kind) -> tuple[int, int, int]:
    with unrecorded():
        gate_class = getattr(qp, kind.name)
        gate = gate_class(*np.ones(gate_class.num_params), wires=range(gate_class.num_wires))
        return _measure(basic_gates(qp.ctrl(gate, range(2, 2 + kind.controls)) if kind.controls else gate))


def _measure(gates: list[Any]) -> tuple[int, int, int]:
    return len(gates), sum(len(gate.wires) == 2 for gate in gates), depth_of(gates)
