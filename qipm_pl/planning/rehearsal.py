"""A solve on the emulator that shows each circuit to a watcher."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from qipm_pl.arrays import Array
from qipm_pl.circuits.routine import Routine
from qipm_pl.devices.compile.gate_counts import GateCounter, Outline
from qipm_pl.devices.runner import Runner
from qipm_pl.emulators.spectral import SpectralDevice
from qipm_pl.ipm.driver import drive
from qipm_pl.iterates import Progress
from qipm_pl.limits import Limits
from qipm_pl.methods import Method
from qipm_pl.problems.conic import Problem
from qipm_pl.problems.size import require_memory
from qipm_pl.result import Result, Status


@dataclass(frozen=True, eq=False)
class Circuit:
    """`step` is the number in the history of the step that it leads to."""

    routine: Routine
    measured: Sequence[int]
    shots: int
    step: int


class Ledger:
    """A watcher that adds up the gates of every shot, and keeps the deepest circuit."""

    def __init__(self) -> None:
        self.gate_counter = GateCounter()
        self.every_shot: Outline = Counter()
        self.deepest: Routine | None = None
        self.deepest_outline: Outline = Counter()
        self.shots: list[int] = []
        self.queries = self.max_degree = self.qubits = 0

    def __call__(self, circuit: Circuit) -> None:
        self.add(circuit.routine, circuit.shots)

    def add(self, routine: Routine, shots: int) -> None:
        outline, shots = self.gate_counter.outline(routine), int(shots)
        self.max_degree, self.qubits = (
            max(self.max_degree, routine.degree),
            max(self.qubits, routine.num_wires),
        )
        self.every_shot.update({item: shots * times for item, times in outline.items()})
        self.shots.append(shots)
        self.queries += shots * routine.encoding_calls
        if self.deepest is None or routine.encoding_calls >= self.deepest.encoding_calls:
            self.deepest, self.deepest_outline = routine, outline


class _WatchedRunner(Runner):
    def __init__(self, seed: int | None, limits: Limits, watch: Callable[[Circuit], None]) -> None:
        super().__init__(SpectralDevice.name, seed, limits)
        self._watch, self._step = watch, 0

    def after_step(self, progress: Progress) -> None:
        self._step = len(progress.history)

    def sample(self, routine: Routine, measured: Sequence[int], shots: int) -> Array:
        frequencies = super().sample(routine, measured, shots)
        self._watch(Circuit(routine, measured, int(shots), self._step))
        return frequencies


def rehearse(
    problem: Problem,
    method: Method,
    tol: float,
    shots: int | None,
    seed: int | None,
    limits: Limits,
    watch: Callable[[Circuit], None],
) -> Result:
    form, runner = problem.conic(), _WatchedRunner(seed, limits, watch)
    require_memory(form, dense_gates=False)
    path = method.path(form, runner, tol, shots)
    return _unless_interrupted(drive(problem, path, method.name, runner, limits, [runner.after_step]))


def plan(
    problem: Problem, method: Method, tol: float, shots: int | None, limits: Limits, ledger: Ledger
) -> Result:
    """Short-step takes its circuits from the condition numbers, so they can be had with none run."""
    form = problem.conic()
    require_memory(form, dense_gates=False)
    path = method.path(form, None, tol, shots, watch=ledger.add)
    return _unless_interrupted(drive(problem, path, method.name, None, limits))


def _unless_interrupted(result: Result) -> Result:
    if result.status is Status.INTERRUPTED:  # with no device to lose, only Ctrl-C does this
        raise KeyboardInterrupt
    return result
