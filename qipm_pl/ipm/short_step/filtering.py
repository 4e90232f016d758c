"""A Newton solver whose cost is linear in the condition number: one kernel reflection, then tomography."""

import math

import numpy as np

from qipm_pl.circuits.encodings.base import BlockEncoding
from qipm_pl.circuits.encodings.qram import RowEncoding
from qipm_pl.circuits.qsvt.kernel_reflection import KernelReflection
from qipm_pl.circuits.readout.kernel_state import KernelState, KernelTest
from qipm_pl.circuits.readout.norm_estimation import FINEST_ERROR, Sampler
from qipm_pl.circuits.readout.tomography import copies_for, tomography
from qipm_pl.circuits.routine import qubits_for
from qipm_pl.core.arrays import Array, norm
from qipm_pl.core.limits import check_deadline
from qipm_pl.errors import InputError, Stalled
from qipm_pl.ipm.short_step.conditioning import MARGIN
from qipm_pl.ipm.short_step.factored_system import LARGEST_DELTA, Accuracy, Direction, FactoredSystem
from qipm_pl.ipm.short_step.newton_encodings import Encode
from qipm_pl.ipm.short_step.scaled_system import BORDER, OrthonormalConstraints, ScaledSystem, Units
from qipm_pl.ipm.short_step.step_norm import FILTER_SHARE, StepNorm, shots_for_norm
from qipm_pl.ipm.short_step.tally import CostTally, Watch
from qipm_pl.problems.size import memory_limit

NORM_CIRCUITS = 40  # in one step, at most
LEAST_NORM_SHOTS = 100
MOST_MAGNIFICATION = 2.0  # well-chosen units give sqrt(2) at most
SUCCESS_MARGIN = 0.97  # on the share of shots that tomography expects to keep, to save it a second circuit
PADDED_MATRIX_COPIES = 6  # of the padded matrix: its table, its encoding and an emulator's decomposition


class FilteringSolver:
    """With no runner it is the classical baseline: LAPACK solves, and the same figures are planned.

    `encode` makes a block encoding of the formed matrix; without it the rows come from QRAM trees. `watch` is
    shown each circuit with its shots, whether it is run or only planned.
    """

    def __init__(
        self,
        runner: Sampler | None,
        encode: Encode | None = None,
        shots: int | None = None,
        watch: Watch | None = None,
    ) -> None:
        self._runner, self._encode, self._shots, self._watch = runner, encode, shots, watch
        self._constraints: OrthonormalConstraints | None = None

    def solve(self, system: FactoredSystem, accuracy: Accuracy) -> Direction:
        if not system.rhs.any():
            return Direction(np.zeros(2 * system.dual.size), {})
        tally = CostTally(self._runner, self._watch)

        # Step 2b of the paper: the norm.
        scaled, measured = self._measure_norm(system, accuracy, tally)
        length = math.hypot(*measured.parts)
        delta = accuracy.delta_for(length)

        # Step 2c: the direction. The state is in scaled units, so it is read that much more finely.
        finer, dimension = delta / measured.magnification_bound, 2 * system.dual.size
        # The reflection's error is relative to the whole of z, of which the state is at least 1 / sqrt(2).
        reflection = self._reflection(scaled, measured.whole, finer**2 / len(system.dual) ** 3 / 2)
        source = KernelState(reflection, scaled.border_column)
        success = SUCCESS_MARGIN * min(measured.kept, 1) * measured.read_share**2
        copies = copies_for(dimension, finer)
        if self._runner:
            unit = tomography(source, tally, finer, shots=self._shots, success=success, dimension=dimension)
            solution = measured.whole * measured.read_share * unit
        else:
            solution = scaled.exact_solution()[: source.length]
            tally.plan_tomography(source, np.abs(solution) / norm(solution), success, copies, self._shots)

        figures = {
            "mu": reflection.encoding.scale / scaled.spectrum.largest,
            "kappa": scaled.spectrum.kappa,
            "degree": source.degree,
            "rounds": 0,
            "qubits": source.num_wires + 1,
            "delta": delta,
            "step_norm": length,
            "magnification": measured.magnification_bound,
            "copies": self._shots or copies,
        }
        return Direction(scaled.step(solution), figures | tally.figures())

    def qubits(self, constraints: Array) -> int:
        """The most wires that a circuit can need for these constraints."""
        if not len(constraints):
            return 0
        scaled = self._scaled(FactoredSystem.fullest(constraints), Units())
        return 2 + self._encoding(scaled, 1.0).num_wires  # with the flag and the control

    def _measure_norm(
        self, system: FactoredSystem, accuracy: Accuracy, tally: CostTally
    ) -> tuple[ScaledSystem, StepNorm]:
        """The last step suggests the units and the norm. Each circuit corrects them until they fit."""
        parts, kept = accuracy.last_norms, 1.0
        scaled = self._scaled(system, Units.between(system, *parts or map(norm, (system.slack, system.dual))))
        for _ in range(NORM_CIRCUITS):
            check_deadline()
            delta = accuracy.delta_for(math.hypot(*parts)) if parts else LARGEST_DELTA
            guess, error = _guess(scaled, parts), FILTER_SHARE * max(delta, FINEST_ERROR)
            test = KernelTest(self._reflection(scaled, guess, error), scaled.border_column, num_read=2)
            shots = max(self._shots or math.ceil(shots_for_norm(delta) / kept), LEAST_NORM_SHOTS)
            if self._runner:
                frequencies = tally.sample(test, test.measured, shots)
            else:
                tally.count(test, shots)
                frequencies = _expected_frequencies(scaled.exact_solution(), guess)
            measured = StepNorm.read(frequencies, shots, guess, scaled.units, error)
            parts, kept = measured.parts, measured.kept
            wanted = max(accuracy.delta_for(math.hypot(*parts)), FINEST_ERROR)
            if measured.magnification > MOST_MAGNIFICATION:
                scaled = self._scaled(system, Units.between(system, *parts))
            elif measured.guess_was_close and (self._shots or measured.relative_error <= wanted):
                return scaled, measured
        raise Stalled(
            f"the norm of a Newton step did not settle in {NORM_CIRCUITS} circuits: the device is too noisy "
            f"for this depth, or rounding is too large (kappa is {scaled.spectrum.kappa:.1e})"
        )

    def _scaled(self, system: FactoredSystem, units: Units) -> ScaledSystem:
        if self._constraints is None or self._constraints.original is not system.constraints:
            _require_memory(system.constraints)
            self._constraints = OrthonormalConstraints(system.constraints)
        return ScaledSystem(system, self._constraints, units)

    def _encoding(self, scaled: ScaledSystem, guess: float) -> BlockEncoding:
        rows = scaled.bordered(guess)
        return self._encode(rows.table) if self._encode else RowEncoding(rows)

    def _reflection(self, scaled: ScaledSystem, guess: float, error: float) -> KernelReflection:
        if self._runner and not scaled.spectrum.resolved:
            raise Stalled("the Newton matrix is singular in floating point, so no degree can be chosen")
        # A border only raises singular values, so the gap of K holds for the bordered matrix.
        encoding = self._encoding(scaled, guess)
        return KernelReflection.within(encoding, MARGIN * scaled.spectrum.least / encoding.scale, error)


def _guess(scaled: ScaledSystem, parts: tuple[float, float] | None) -> float:
    """|z| if dS and dY have these norms. K has a norm below 2, so |z| is at least half of |r|."""
    if parts is None:
        return 2 * norm(scaled.rhs)
    slack, dual = np.divide(parts, scaled.units)
    return max(math.hypot(slack, slack, dual), norm(scaled.rhs) / 2)


def _expected_frequencies(solution: Array, guess: float) -> Array:
    """Those of a `KernelTest` for this z, from which the baseline plans its circuits."""
    kernel = np.linalg.norm(solution.reshape(4, -1), axis=1)
    kernel[BORDER] = guess
    inside = kernel * guess / (kernel @ kernel)
    return np.concatenate([np.zeros(8), inside**2, (np.eye(4)[BORDER] - inside) ** 2])


def _require_memory(constraints: Array) -> None:
    columns = 4 * 2 ** (qubits_for(constraints.shape[1]) * (constraints.ndim - 1))
    if (needed := 8 * PADDED_MATRIX_COPIES * columns**2) > memory_limit():
        raise InputError(
            f"the problem is too large for short-step's filter solver, whose {columns:,} columns take about "
            f"{needed / 1e9:,.1f} GB of memory; use method='predictor-corrector'"
        )
