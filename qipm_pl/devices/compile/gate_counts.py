"""Counts a routine's gates from its structure, so that a circuit of any depth takes the same time."""

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping
from itertools import count
from typing import NamedTuple

import pennylane as qp

from qipm_pl.circuits.encodings.composites import Chain
from qipm_pl.circuits.encodings.dilation import Dilation
from qipm_pl.circuits.encodings.qram import FrobeniusEncoding
from qipm_pl.circuits.encodings.sparse import SparseEncoding
from qipm_pl.circuits.encodings.sparse_layout import table_sizes
from qipm_pl.circuits.qsvt.kernel_filter import KernelFilter
from qipm_pl.circuits.qsvt.kernel_reflection import KernelReflection
from qipm_pl.circuits.qsvt.transform import Inverse
from qipm_pl.circuits.readout.amplification import Amplified
from qipm_pl.circuits.readout.kernel_readout import KernelReadout
from qipm_pl.circuits.readout.kernel_state import KernelState, KernelTest
from qipm_pl.circuits.readout.tomography import SignTest
from qipm_pl.circuits.routine import Gate, Routine, RoutineOperation, qubits_for
from qipm_pl.devices.compile.fusion import FusedEncoding
from qipm_pl.devices.compile.lowering import basic_gates
from qipm_pl.devices.compile.singular_basis import SingularBasisReadout, in_singular_basis

ROTATIONS = ("RX", "RY", "RZ", "PhaseShift")
PRICED_GATES = (*ROTATIONS, "PauliX", "Hadamard", "SWAP", "QubitUnitary")


class Kind(NamedTuple):
    """A gate by its PennyLane name, under some controls. Only a dense gate needs its `wires` stated."""

    name: str
    controls: int = 0
    wires: int = 0


class Call(NamedTuple):
    """One use of a part that holds data: an encoding or a state. `part` is its key in `GateCounter.parts`."""

    part: Hashable
    controls: int = 0


Outline = Counter[Kind | Call]
Tally = Iterator[tuple[Kind | Call, int]]


class GateCounter:
    """Outlines the circuits of one solve, and later fills in their gates.

    Parts of the same size in the same place have the same gates but for their angles, so only the latest is
    kept, and it is listed once.
    """

    def __init__(self) -> None:
        self.parts: dict[Hashable, Routine] = {}
        self._listed: dict[Hashable, Counter[Kind]] = {}
        self._places = count()

    def outline(self, routine: Routine) -> Outline:
        self._places = count()
        self._listed.clear()
        outline: Outline = Counter()
        for item, times in self._walk(routine, 0):
            outline[item] += times
        return +outline

    def gates(self, outline: Outline) -> Counter[Kind]:
        gates: Counter[Kind] = Counter()
        for item, times in outline.items():
            if isinstance(item, Kind):
                gates[item] += times
            else:
                for kind, each in self._gates_of(item.part).items():
                    gates[kind._replace(controls=kind.controls + item.controls)] += times * each
        return gates

    def stored_angles(self, outline: Outline) -> int:
        """The data in one circuit: the rotation angles of each of its parts, counted once."""
        parts = {item.part for item in outline if isinstance(item, Call)}
        return sum(rotations_in(self._gates_of(part)) for part in parts)

    def _gates_of(self, key: Hashable) -> Counter[Kind]:
        if key not in self._listed:
            self._listed[key] = _part_gates(self.parts[key])
        return self._listed[key]

    def _walk(self, routine: Routine, controls: int) -> Tally:
        match routine:
            case KernelReadout():
                with qp.QueuingManager.stop_recording():
                    frame = routine.gates(range(routine.num_wires))
                yield from kinds_of(gate for gate in frame if not isinstance(gate, RoutineOperation)).items()
                yield from self._filter(routine.filter)
            case SingularBasisReadout():
                layers, system = routine.readout.degree, routine.readout.encoding.num_system
                yield Kind("RY"), layers * len(routine.masks)
                yield Kind("PauliX", 1), layers * routine.layer_cnots
                yield from _repeated(_tree(1, system).items(), 2)
                yield from {Kind("RX"): layers - 1, Kind("Hadamard"): 4}.items()
                yield Kind("QubitUnitary", wires=system), 1
            case SignTest():
                yield from self._walk(routine.source, 1)
                yield from _tree(0, qubits_for(len(routine.magnitudes)), controls=1).items()
                yield from {Kind("RY"): 1, Kind("Hadamard"): 1}.items()
            case Amplified():
                yield from self._amplified(routine, controls)
            case KernelState():
                yield from self._reflection(routine.reflection, controls)
                yield Kind("PauliX", controls), routine.start.bit_count()
                yield Kind("PauliX", routine.reflection.encoding.num_ancillas + 1), 1
            case KernelTest():
                yield from self._reflection(routine.reflection, 1)
                yield from {Kind("PauliX"): routine.start.bit_count(), Kind("Hadamard"): 2}.items()
                yield Kind("PauliX", routine.reflection.encoding.num_ancillas), 1
            case Chain():
                for place, factor in enumerate(routine.factors):
                    yield from self._walk(factor, controls)
                    beyond = routine.num_system - factor.num_system
                    if place or beyond:  # its marker
                        yield Kind("PauliX", controls + factor.num_ancillas + beyond), 1
                        yield Kind("PauliX", controls), 1
            case Inverse():
                yield from _repeated(self._walk(routine.encoding, controls), routine.degree)
                yield Kind("PauliX", controls + routine.encoding.num_ancillas), 2 * (routine.degree + 1)
                yield Kind("RZ", controls), routine.degree + 1
                yield Kind("Hadamard", controls), 2
            case _:
                key = (next(self._places), type(routine), routine.num_wires)
                self.parts[key] = routine
                yield Call(key, controls), 1

    def _filter(self, routine: KernelFilter) -> Tally:
        """The filter of a bordered matrix, inside a readout."""
        yield from _repeated(self._walk(routine.encoding, 0), routine.encoding_calls)
        phases, ancillas = routine.degree - 1, routine.encoding.num_ancillas
        if not routine.num_work:
            yield from {Kind("PhaseShift"): phases, Kind("PauliX", 1): 2, Kind("PauliX"): 2}.items()
            return
        yield from {Kind("PhaseShift", 1): phases, Kind("PhaseShift"): 1, Kind("PauliX", 1): 1}.items()
        yield from {Kind("PauliX", ancillas): 2 * phases, Kind("PauliX", ancillas + 1): 2}.items()
        yield Kind("PauliX"), 2 * phases + 1

    def _reflection(self, reflection: KernelReflection, controls: int) -> Tally:
        yield from _repeated(self._walk(reflection.encoding, 0), reflection.degree)
        phases, ancillas = reflection.degree - 2, reflection.encoding.num_ancillas
        yield from {Kind("PhaseShift"): phases, Kind("PauliX"): 2, Kind("Hadamard"): 2}.items()
        yield Kind("PauliX", ancillas), 2 * phases
        yield Kind("PauliX", controls + ancillas), 1

    def _amplified(self, routine: Amplified, controls: int) -> Tally:
        once = [*self._walk(routine.state, 0), *self._walk(routine.encoding, 0)]
        rounds, ancillas = int(routine.rounds), routine.encoding.num_ancillas
        yield from ((item._replace(controls=item.controls + controls), times) for item, times in once)
        yield from _repeated(once, 2 * rounds)
        for reflected in (ancillas, routine.num_wires - 1, 0):
            yield Kind("PauliX", controls + reflected), rounds
        yield from _repeated([(Kind("PauliX"), 2), (Kind("Hadamard"), 2)], bool(rounds))
        yield Kind("PauliX", ancillas), 1


def gates_in(routine: Routine) -> Counter[Kind]:
    gate_counter = GateCounter()
    return gate_counter.gates(gate_counter.outline(routine))


def lowered_gates(routine: Routine) -> Counter[Kind]:
    """The gates as a device without dense gates gets them, but with each controlled gate still whole."""
    return synthesised(gates_in(in_singular_basis(routine)))


def kinds_of(gates: Iterable[Gate]) -> Counter[Kind]:
    kinds: Counter[Kind] = Counter()
    for gate in gates:
        base, controls = gate, 0
        while isinstance(base, qp.ops.Controlled):
            base, controls = base.base, controls + len(base.control_wires)
        if base.name != "GlobalPhase":
            kinds[Kind(base.name, controls, len(base.wires) if base.name == "QubitUnitary" else 0)] += 1
    return kinds


def synthesised(gates: Mapping[Kind, int]) -> Counter[Kind]:
    """With each dense gate as the rotations and CNOTs that `rotation_gates` makes of it."""
    plain: Counter[Kind] = Counter()
    for kind, times in gates.items():
        if kind.name == "QubitUnitary":
            wires = kind.wires + kind.controls
            each = (2**wires - 1) * 2 ** (wires - 1)
            plain.update({Kind("RY"): times * each, Kind("PauliX", 1): times * each * (wires > 1)})
        else:
            plain[kind] += times
    return plain


def rotations_in(gates: Mapping[Kind, int]) -> int:
    return sum(times for kind, times in synthesised(gates).items() if kind.name in ROTATIONS)


def _part_gates(part: Routine) -> Counter[Kind]:
    """The default method's encodings are too large to list, so they are counted as if no angle were zero."""
    if isinstance(part, Dilation | FusedEncoding):
        return Counter({Kind("QubitUnitary", wires=part.num_wires): 1})
    if isinstance(part, SparseEncoding):
        angles = sum(table_sizes(part.num_wires, part.num_system))
        return Counter({Kind("RY"): angles, Kind("PauliX", 1): angles})
    if isinstance(part, FrobeniusEncoding):
        rows, columns = part.shape
        trees = _tree(0, qubits_for(rows)) + _tree((rows - 1).bit_length(), qubits_for(columns))
        return trees + Counter({Kind("SWAP"): part.num_system})
    with qp.QueuingManager.stop_recording():
        gates = part.gates(list(range(part.num_wires)))
    # A user's encoding may hold any gate or template, which has a price only once it is decomposed.
    return kinds_of(piece for gate in gates for piece in ([gate] if _has_price(gate) else basic_gates(gate)))


def _has_price(gate: Gate) -> bool:
    return all(kind.name in PRICED_GATES for kind in kinds_of([gate]))


def _tree(index: int, target: int, controls: int = 0) -> Counter[Kind]:
    """Preparing rows of 2^target entries by an index register: a rotation and a CNOT for each tree node."""
    nodes = 2**index * (2**target - 1)
    return Counter({Kind("RY", controls): nodes, Kind("PauliX", 1): nodes - (index == 0)})


def _repeated(tally: Iterable[tuple[Kind | Call, int]], times: int) -> Tally:
    return ((item, times * each) for item, each in tally)
