"""Physical qubits and running time under the surface code, from the resource estimator in `qdk`."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

from qipm_pl.errors import InputError

TELEMETRY_SWITCH = "QDK_PYTHON_TELEMETRY"
DISTANCES = list(range(3, 52, 2))
LONGEST_SHOT = 2**63  # nanoseconds; qdk keeps a time in 64 bits, and a longer one wraps round


class QubitModel(NamedTuple):
    """The error of each physical operation, and their times in nanoseconds."""

    error_rate: float
    gate_time: int
    measurement_time: int


DEFAULT_QUBITS, DEFAULT_BUDGET = "superconducting", 1e-3
QUBIT_MODELS = {
    DEFAULT_QUBITS: QubitModel(1e-3, 50, 100),
    "superconducting-low-error": QubitModel(1e-4, 50, 100),
    "trapped-ion": QubitModel(1e-4, 100_000, 100_000),
}


class NotPriced(Exception):
    """There are no physical figures. The message says why."""


class ShotCost(NamedTuple):
    physical_qubits: int
    seconds: float


@dataclass(frozen=True)
class Hardware:
    """A name from `QUBIT_MODELS`, and the probability with which one shot may suffer a logical error."""

    qubit_model: str
    error_budget: float

    def __post_init__(self) -> None:
        if not (isinstance(self.qubit_model, str) and self.qubit_model in QUBIT_MODELS):
            raise InputError(
                f"unknown qubit_model {self.qubit_model!r}; choose from {', '.join(QUBIT_MODELS)}"
            )
        if not (isinstance(self.error_budget, Real) and 0 < self.error_budget < 1):
            raise InputError(
                f"error_budget must be a number between 0 and 1, such as 1e-3, not {self.error_budget!r}"
            )

    def shot_cost(
        self, logical_qubits: int, t_count: int, measurements: int = 0, share: float = 1.0
    ) -> ShotCost:
        """Of qdk's layouts for one shot, the one with the least product of qubits and time.

        The shot may use this `share` of the error budget.
        """
        steps = t_count + measurements
        model = QUBIT_MODELS[self.qubit_model]
        with _silent_qdk() as qre:
            # A round of error correction is five layers of gates and a measurement.
            if steps * DISTANCES[-1] * (5 * model.gate_time + model.measurement_time) > LONGEST_SHOT:
                raise NotPriced("one shot alone is too long for qdk to time")
            layouts = qre.estimate(
                _shot(qre, logical_qubits, t_count, measurements),
                qre.models.GateBased(**model._asdict()),
                qre.models.SurfaceCode.q(distance=DISTANCES) * qre.models.Litinski19Factory.q(),
                # The rotations are synthesised already, so one value of this setting is as good as all.
                qre.PSSPC.q(num_ts_per_rotation=20) * qre.LatticeSurgery.q(),
                max_error=float(self.error_budget) * share,
                use_graph=False,
            )
        if not len(layouts):
            raise NotPriced(f"no layout meets error_budget={float(self.error_budget):g}; raise it")
        best = min(layouts, key=lambda layout: layout.qubits * layout.runtime)
        return ShotCost(best.qubits, best.runtime / 1e9)


def _shot(qre: Any, logical_qubits: int, t_count: int, measurements: int) -> Any:
    class Shot(qre.Application):
        def get_trace(self, parameters: None) -> Any:
            trace = qre.Trace(logical_qubits)
            trace.add_block(repetitions=t_count).add_operation(qre.instruction_ids.T, [0])
            if measurements:
                trace.add_block(repetitions=measurements).add_operation(qre.instruction_ids.MEAS_Z, [0])
            return trace

    return Shot()


@contextmanager
def _silent_qdk() -> Iterator[Any]:
    """`qdk.qre`, which neither reports its use to its makers nor prints.

    qdk reads its switch once, as it is imported. If the program has imported it already, its own flag is
    lowered for the length of our call.
    """
    before, os.environ[TELEMETRY_SWITCH] = os.environ.get(TELEMETRY_SWITCH), "none"
    try:
        import qdk.qre.instruction_ids
        import qdk.qre.models
        import qdk.telemetry
    except ImportError:
        raise NotPriced("they need the extra: pip install 'qipm_pl[physical]'") from None
    finally:
        del os.environ[TELEMETRY_SWITCH]
        os.environ.update({} if before is None else {TELEMETRY_SWITCH: before})
    was_enabled, qdk.telemetry.TELEMETRY_ENABLED = qdk.telemetry.TELEMETRY_ENABLED, False
    try:
        with redirect_stdout(io.StringIO()):
            yield qdk.qre
    finally:
        qdk.telemetry.TELEMETRY_ENABLED = was_enabled
