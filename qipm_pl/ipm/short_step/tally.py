"""Adds up what the circuits of one Newton step cost."""

import math
from collections.abc import Callable, Sequence

from qipm_pl.circuits.readout.amplification import FlaggedState
from qipm_pl.circuits.readout.norm_estimation import Sampler
from qipm_pl.circuits.readout.tomography import SignTest, shots_to_keep, sign_success
from qipm_pl.circuits.routine import Routine
from qipm_pl.core.arrays import Array

Watch = Callable[[Routine, int], None]


class CostTally:
    """A `Sampler` that counts each circuit, shows it to `watch` with its shots, and passes it to `runner`."""

    def __init__(self, runner: Sampler | None, watch: Watch | None) -> None:
        self._runner, self._watch = runner, watch
        self._totals = {"circuits": 0, "shots": 0, "encoding_calls": 0, "queries": 0, "deepest_calls": 0}

    def sample(self, routine: Routine, measured: Sequence[int], shots: int) -> Array:
        assert self._runner is not None
        self.count(routine, shots)
        return self._runner.sample(routine, measured, shots)

    def plan_tomography(
        self, source: FlaggedState, magnitudes: Array, success: float, copies: int, shots: int | None
    ) -> None:
        """Count the two stages that would read a state of these magnitudes, and run neither."""
        signs = SignTest(source, magnitudes, math.sqrt(success))
        self.count(source, shots or shots_to_keep(copies, success))
        self.count(signs, shots or shots_to_keep(copies, sign_success(success)))

    def figures(self) -> dict[str, float]:
        return {name: float(total) for name, total in self._totals.items()}

    def count(self, routine: Routine, shots: int) -> None:
        if self._watch:
            self._watch(routine, shots)
        totals, calls = self._totals, routine.encoding_calls
        totals["circuits"] += 1
        totals["shots"] += shots
        totals["encoding_calls"] += calls
        totals["queries"] += shots * calls
        totals["deepest_calls"] = max(totals["deepest_calls"], calls)
