"""The figures of an estimate, and how they are printed."""

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, field

from qipm_pl.result import Status

QROM, BY_ROTATIONS = "qrom", "rotations"
UNITS = {"years": 365.25 * 86400, "days": 86400, "hours": 3600, "minutes": 60, "seconds": 1}
WIDTH = 100


@dataclass(frozen=True)
class Estimate:
    """The cost of a whole solve on a fault-tolerant machine.

    `t_count` and `queries` (uses of a block encoding or its inverse) add up every shot of every circuit, and
    `t_count_by_part` says where the T gates go. `t_count_per_shot` is one shot of the deepest circuit, and
    `qram_size` the angles that it reads. `condition_number` is the largest that short-step met, or that of
    the default method's deepest circuit.

    `loading` is "qrom" if the matrices are read from tables, whose angles have at most `angle_bits` bits. It
    is "rotations" if each angle is a gate of its own.

    `measurements` and `measurements_per_shot` are those that the QROM makes while a circuit runs.

    `physical_qubits` and `runtime_seconds` are for one machine that runs every shot in turn, each within the
    error budget. With `whole_solve_qubits` and `whole_solve_seconds`, all shots together keep to that budget.
    The four need the `physical` extra. Unless `status` is a verdict, the figures cover only the steps taken.
    """

    method: str
    encoding: str
    logical_qubits: int
    t_count: int
    t_count_per_shot: int
    qram_size: int
    max_degree: int
    shots: int
    circuits: int
    queries: int
    iterations: int
    condition_number: float | None
    rotation_precision: float
    status: Status
    assumptions: tuple[str, ...]
    loading: str = BY_ROTATIONS
    angle_bits: int | None = None
    t_count_by_part: Mapping[str, int] = field(default_factory=dict, hash=False)
    physical_qubits: int | None = None
    runtime_seconds: float | None = None
    measurements: int = 0
    measurements_per_shot: int = 0
    whole_solve_qubits: int | None = None
    whole_solve_seconds: float | None = None

    @property
    def deepest_share(self) -> float:
        """The share of the run time that one deepest shot takes."""
        return (self.t_count_per_shot + self.measurements_per_shot) / max(self.t_count + self.measurements, 1)

    def __str__(self) -> str:
        parts = [
            f"  {part:<25} {count:.2e} {count / self.t_count:6.1%}"
            for part, count in self.t_count_by_part.items()
        ]
        sections = [
            [f"{label:<17} {value}" for label, value in self._figures().items()],
            ["Where the T gates go", *parts] if parts else [],
            [
                "Assumptions",
                *(textwrap.fill(f"- {line}", WIDTH, subsequent_indent="  ") for line in self.assumptions),
            ],
        ]
        return "\n\n".join("\n".join(section) for section in sections if section)

    def _figures(self) -> dict[str, str]:
        by_qrom = f"by QROM, with angles of up to {self.angle_bits} bits" if self.angle_bits else "by QROM"
        memory = "QROM" if self.loading == QROM else "QRAM"
        figures = {
            "method": f"{self.method}, with the {self.encoding} encoding",
            "loading": by_qrom if self.loading == QROM else "by one rotation for each angle",
            "path": f"{self.status} after {self.iterations:,} steps",
            "logical qubits": f"{self.logical_qubits:,}",
            "T count": f"{self.t_count:.2e} in all, {self.t_count_per_shot:.2e} in one deepest shot",
            f"{memory} size": f"{self.qram_size:,} angles, queried {self.queries:.2e} times",
            "degree": f"{self.max_degree:,} at most",
            "condition number": f"{self.condition_number:.3g}" if self.condition_number else "not found",
            "circuits": f"{self.circuits:,}, with {self.shots:.2e} shots in all",
        }
        if self.physical_qubits and self.runtime_seconds:
            deepest = self.runtime_seconds * self.deepest_share
            figures["physical qubits"] = f"{self.physical_qubits:,}"
            figures["run time"] = (
                f"{duration(self.runtime_seconds)} on one machine, {duration(deepest)} for one deepest shot"
            )
        if self.whole_solve_qubits and self.whole_solve_seconds:
            figures["larger machine"] = (
                f"{self.whole_solve_qubits:,} qubits and {duration(self.whole_solve_seconds)}, "
                "for one error budget over the whole solve"
            )
        return figures


def duration(seconds: float) -> str:
    """In the largest unit of which it makes two or more."""
    unit = next((unit for unit, length in UNITS.items() if seconds >= 2 * length), "seconds")
    return f"{seconds / UNITS[unit]:.3g} {unit}"
