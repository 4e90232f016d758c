"""What the two emulators share: they read a tape, follow its kept branch, and draw all shots at once."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.devices.modifiers import simulator_tracking, single_tape_support
from pennylane.devices.preprocess import validate_device_wires

from qipm_pl.circuits.recording import unrecorded
from qipm_pl.circuits.routine import Gate, Heralded, RoutineOperation, SingularCalculus, Wires
from qipm_pl.core.arrays import Array
from qipm_pl.emulators.kept_state import KeptState, UnsupportedTape
from qipm_pl.emulators.shots import drawn_frequencies

MAX_GATE_WIRES = 10  # beyond this a gate's decomposition is cheaper than its matrix


class WholeTapeDevice(qp.devices.Device):
    """Checks the wires and expands broadcasting, but leaves every routine whole."""

    pennylane_requires = ">=0.45.1"

    def preprocess_transforms(self, execution_config: Any = None) -> Any:
        pipeline = qp.CompilePipeline()
        if self.wires is not None:
            pipeline.add_transform(validate_device_wires, wires=self.wires, name=self.name)
        pipeline.add_transform(qp.transforms.broadcast_expand)
        return pipeline


@simulator_tracking
@single_tape_support
class Emulator(WholeTapeDevice):
    """Measures `qp.probs` only, and draws all shots from one multinomial.

    Outcomes whose flags say "discard" are merged into one; every kept outcome has its exact probability.
    A tape that would tell the discarded outcomes apart is refused.
    """

    def __init__(self, wires: Any = None, shots: Any = None, seed: Any = None) -> None:
        super().__init__(wires=wires, shots=shots)
        self._rng = np.random.default_rng(seed)
        self._calculus = self.new_calculus()

    @abstractmethod
    def new_calculus(self) -> SingularCalculus:
        """The arithmetic of this emulator, with whatever it keeps between circuits."""

    def execute(self, circuits: Sequence[Any], execution_config: Any = None) -> tuple[Any, ...]:
        return tuple(self._run(tape) for tape in circuits)

    def _run(self, tape: Any) -> Any:
        measurement = tape.measurements[0] if len(tape.measurements) == 1 else None
        if not isinstance(measurement, qp.measurements.ProbabilityMP) or measurement.obs is not None:
            raise UnsupportedTape("it must end in one qp.probs(wires=...)")
        wires = list(measurement.wires or self.wires or tape.wires)
        with unrecorded():
            probabilities = self._probabilities(tape.operations, wires)
        if not tape.shots:
            return probabilities
        draws = tuple(self._frequencies(probabilities, shots) for shots in tape.shots)
        return draws if tape.shots.has_partitioned_shots else draws[0]

    def _probabilities(self, gates: Sequence[Gate], wires: Wires) -> Array:
        if len(gates) == 1 and isinstance(gates[0], RoutineOperation) and set(wires) <= set(gates[0].wires):
            measured = [gates[0].wires.labels.index(wire) for wire in wires]
            if (outcomes := gates[0].routine.emulated_outcomes(measured, self._calculus)) is not None:
                return outcomes
        state = KeptState()
        for gate in gates:
            self._apply(gate, state)
        return state.probabilities(wires)

    def _apply(self, gate: Gate, state: KeptState) -> None:
        if isinstance(gate, RoutineOperation) and isinstance(gate.routine, Heralded):
            state.apply_heralded(gate.routine, list(gate.wires), self._calculus)
        elif isinstance(gate, qp.Barrier):
            return
        elif gate.has_matrix and (len(gate.wires) <= MAX_GATE_WIRES or isinstance(gate, qp.QubitUnitary)):
            state.apply_gate(gate)
        elif gate.has_decomposition:
            for part in gate.decomposition():
                self._apply(part, state)
        else:
            raise UnsupportedTape(f"{gate.name} is not a unitary gate")

    def _frequencies(self, probabilities: Array, shots: int) -> Array:
        return drawn_frequencies(self._rng, probabilities, shots)
