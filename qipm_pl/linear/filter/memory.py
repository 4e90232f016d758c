"""What the filter solver learns from one matrix, and takes to the next."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from qipm_pl.core.arrays import Array
from qipm_pl.linear.filter.policy import WIDEST_GAP

MOST_STORED_ENTRIES = 50_000  # of the directions, since a checkpoint is written at every step


@dataclass(frozen=True, eq=False)
class FilterMemory:
    """The filter's gap, and the deflated directions in balanced coordinates.

    Balancing absorbs most of the change from one Newton matrix to the next, so in those coordinates a
    direction stays near the kernel.
    """

    gap: float = WIDEST_GAP
    directions: Array = field(default_factory=lambda: np.zeros((0, 0)))

    def as_state(self) -> dict[str, Array]:
        newest = self.directions[::-1][: MOST_STORED_ENTRIES // max(1, self.directions.shape[1])]
        return {"filter_gap": np.array(self.gap), "directions": newest[::-1].copy()}

    @classmethod
    def from_state(cls, state: Mapping[str, Array]) -> "FilterMemory":
        """A state of format version 1 has no directions, so its narrow gap is of no use either."""
        if "filter_gap" not in state:
            return cls()
        return cls(float(state["filter_gap"]), state["directions"])
