"""The terms in which a circuit counts its own gates, without listing them."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, TypeAlias

import pennylane as qp


class Kind(NamedTuple):
    """A gate by its PennyLane name, under some controls. Only a dense gate needs its `wires` stated."""

    name: str
    controls: int = 0
    wires: int = 0


class Call(NamedTuple):
    """One use of a `part` that holds data: an encoding or a state."""

    part: Any
    controls: int = 0


Tally: TypeAlias = Iterator[tuple[Kind | Call, int]]  # each with the number of times that it occurs


def kinds_of(gates: Iterable[Any]) -> Counter[Kind]:
    kinds: Counter[Kind] = Counter()
    for gate in gates:
        base, controls = gate, 0
        while isinstance(base, qp.ops.Controlled):
            base, controls = base.base, controls + len(base.control_wires)
        if base.name != "GlobalPhase":
            kinds[Kind(base.name, controls, len(base.wires) if base.name == "QubitUnitary" else 0)] += 1
    return kinds


def tree_gates(index: int, target: int, controls: int = 0) -> Counter[Kind]:
    """Preparing rows of 2^target entries by an index register: a rotation and a CNOT for each tree node."""
    nodes = 2**index * (2**target - 1)
    return Counter({Kind("RY", controls): nodes, Kind("PauliX", 1): nodes - (index == 0)})


def repeated(tally: Iterable[tuple[Kind | Call, int]], times: int) -> Tally:
    return ((item, times * each) for item, each in tally)
