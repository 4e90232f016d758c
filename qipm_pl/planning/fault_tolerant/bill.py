"""Adds up the circuits of a solve, and prices them in T gates and logical qubits."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

from qipm_pl.circuits.counts import Call, Kind
from qipm_pl.circuits.routine import Routine
from qipm_pl.devices.compile.gate_counts import ROTATIONS, GateCounter, Outline, rotations_in
from qipm_pl.errors import InputError
from qipm_pl.planning.fault_tolerant.gate_costs import gate_cost
from qipm_pl.planning.fault_tolerant.qrom_costs import Schedule, Sizes, gradient_cost
from qipm_pl.planning.rehearsal import CircuitTotals

LOADING, PHASES, CONTROLS = "loading by rotations", "phases", "reflections and controls"


class Gradient(NamedTuple):
    """The preparation of a phase gradient, as a part of a circuit."""

    bits: int


class QromCounter(GateCounter):
    """Names an encoding by the sizes of its tables, which differ between circuits, and adds its gradient."""

    def outline(self, routine: Routine) -> Outline:
        outline: Outline = Counter()
        bits = 0
        for item, times in super().outline(routine).items():
            if isinstance(item, Call) and (sizes := self.parts[item.part].table_sizes(routine.degree)):
                outline[Call(sizes, min(item.controls, 1))] += times
                bits = max(bits, sizes.bits)
                if item.controls > 1:  # They are gathered into one wire, which is cleared afterwards.
                    outline[Kind("PauliX", item.controls)] += 2 * times
            else:
                outline[item] += times
        return outline + Counter({Call(Gradient(bits)): int(bits > 0)})


@dataclass(frozen=True)
class Bill:
    """`t_counts` and `measurements` cover every shot. The rest are of the widest or deepest circuit."""

    t_counts: dict[str, int]
    t_count_per_shot: int
    measurements: int
    measurements_per_shot: int
    logical_qubits: int
    stored_angles: int
    rotation_precision: float
    qrom: Sizes | None

    @classmethod
    def of(cls, totals: CircuitTotals, max_qubits: int | None) -> "Bill":
        counter, every, deepest = (
            totals.gate_counter,
            _Parts(totals.every_shot),
            _Parts(totals.deepest_outline),
        )
        rotations = rotations_in(counter.gates(deepest.data + deepest.frame)) + deepest.gradient_bits
        precision = 1 / (math.sqrt(max(totals.shots, default=1)) * max(1, rotations))
        # A controlled encoding may need one wire in which to gather its controls.
        held = totals.qubits + every.gradient_bits + any(controlled for _, controlled in every.qroms)
        schedule = Schedule(math.inf if max_qubits is None else max_qubits - held)
        t_counts, work_wires = every.cost(counter, schedule, precision)
        if max_qubits is not None and held + work_wires > max_qubits:
            raise InputError(
                f"the circuits need at least {held + work_wires} logical qubits, "
                f"but max_qubits is {max_qubits}; raise it"
            )
        read = {sizes for sizes, _ in deepest.qroms}
        in_tables = sum(sizes.stored_angles for sizes in read)
        return cls(
            t_counts=dict(t_counts.most_common()),
            t_count_per_shot=deepest.cost(counter, schedule, precision)[0].total(),
            measurements=every.measurements(schedule),
            measurements_per_shot=deepest.measurements(schedule),
            logical_qubits=held + work_wires,
            stored_angles=in_tables + counter.stored_angles(deepest.data),
            rotation_precision=precision,
            qrom=max((sizes for sizes, _ in every.qroms), key=lambda sizes: sizes.bits, default=None),
        )


class _Parts:
    """An outline, sorted by how it is priced. `data` is loaded by rotations, and `frame` is the rest."""

    def __init__(self, outline: Outline) -> None:
        self.qroms: Counter[tuple[Sizes, bool]] = Counter()
        self.gradients: Counter[int] = Counter()
        self.data: Outline = Counter()
        self.frame: Outline = Counter()
        for item, times in outline.items():
            if isinstance(item, Kind):
                self.frame[item] = times
            elif isinstance(item.part, Sizes):
                self.qroms[item.part, bool(item.controls)] = times
            elif isinstance(item.part, Gradient):
                self.gradients[item.part.bits] = times
            else:
                self.data[item] = times
        self.gradient_bits = max(self.gradients, default=0)

    def measurements(self, schedule: Schedule) -> int:
        return sum(times * schedule.measurements(*qrom) for qrom, times in self.qroms.items())

    def cost(self, counter: GateCounter, schedule: Schedule, precision: float) -> tuple[Counter[str], int]:
        """The T gates by their purpose, and the most work wires at any time."""
        frame = counter.gates(self.frame)
        phases = Counter({kind: times for kind, times in frame.items() if kind.name in ROTATIONS})
        gates = {LOADING: counter.gates(self.data), PHASES: phases, CONTROLS: frame - phases}
        costs = {purpose: gate_cost(each, precision) for purpose, each in gates.items()}
        t_counts = Counter({purpose: cost.t_count for purpose, cost in costs.items()})
        work_wires = max(cost.work_wires for cost in costs.values())
        for bits, times in self.gradients.items():
            t_counts[PHASES] += times * gradient_cost(bits, precision).t_count
        for (sizes, controlled), times in self.qroms.items():
            per_call, wires = schedule.encoding_cost(sizes, controlled)
            t_counts.update({purpose: times * t_count for purpose, t_count in per_call.items()})
            work_wires = max(work_wires, wires)
        return +t_counts, work_wires
