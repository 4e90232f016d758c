"""The values that an outer loop hands to the driver, and that a checkpoint stores."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from qipm_pl.core.arrays import Array, Indices
from qipm_pl.core.records import Status, Step


@dataclass(frozen=True, eq=False)
class Verdict:
    """A checked answer on the user's conic form.

    Optimal has x and z. Infeasible has the certificate z. Unbounded has a feasible x and the `ray`.
    """

    status: Status
    reason: str
    x: Array | None = None
    z: Array | None = None
    ray: Array | None = None
    certificate_error: float = 0.0


@dataclass(frozen=True, eq=False)
class Footprint:
    """What a later solve needs in order to start from an iterate. A result keeps that of its last one.

    `values` holds x and then z. `slacks` is laid out alike, with NaN where none is known. `unknowns` gives
    the places of the Newton system's unknowns but the last, and `memory` is the state of its linear solver.
    """

    values: Array
    slacks: Array
    unknowns: Indices
    memory: Mapping[str, Array]

    @classmethod
    def of(cls, x: Array, z: Array) -> "Footprint":
        return cls(np.append(x, z), np.full(len(x) + len(z), np.nan), np.zeros(0, dtype=np.intp), {})


@dataclass(frozen=True, eq=False)
class Iterate:
    """A point of the user's conic form, with its relative errors there.

    `details` are the method's own figures for the history. `state` is all that the method, and its linear
    solver, need in order to go on from here: given it as `resume`, the method's first yield is this iterate.
    """

    x: Array
    z: Array
    primal_error: float
    dual_error: float
    gap: float
    details: Mapping[str, float] = field(default_factory=dict)
    state: Mapping[str, Array] = field(default_factory=dict)
    verdict: Verdict | None = None
    footprint: Footprint | None = None

    @property
    def error(self) -> float:
        return max(self.primal_error, self.dual_error, self.gap)


# A method yields its start and then each new iterate, until one carries a verdict or it raises a `Halt`.
Path: TypeAlias = Iterator[Iterate]


@dataclass
class Progress:
    """A solve so far. A checkpoint stores this."""

    history: list[Step] = field(default_factory=list)
    latest: Iterate | None = None
    best: Iterate | None = None
