"""All that the method knows between two steps."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from qipm_pl.core.arrays import Array


class Stage(IntEnum):
    """PATH is the paper's loop. The others reach its start or mend its end, by the same Newton system."""

    FEASIBILITY = 0  # from S = Y = I, move B to the user's B
    CENTRING = 1  # raise nu under an artificial objective, towards the analytic centre
    OBJECTIVE = 2  # if there is no analytic centre, move C to the user's C
    PATH = 3  # lower nu
    REPAIR = 4  # if the drift is too large at the end, move B and C back to the user's


@dataclass(frozen=True, eq=False)
class Point:
    """`first_*` is the pair with which the stage began, and `last_*` the step that led here.

    `share` is the part of the remaining infeasibility that the next step tries to remove, and `steps`
    counts those of this stage.
    """

    stage: Stage
    slack: Array
    dual: Array
    first_slack: Array
    first_dual: Array
    last_slack_step: Array
    last_dual_step: Array
    xi: float
    share: float = 1.0
    steps: int = 0

    @classmethod
    def opening(cls, stage: Stage, slack: Array, dual: Array, xi: float) -> "Point":
        return cls(stage, slack, dual, slack, dual, 0 * slack, 0 * dual, xi)

    def as_state(self) -> dict[str, Array]:
        return {name: np.array(value, dtype=float) for name, value in vars(self).items()}

    @classmethod
    def from_state(cls, state: Mapping[str, Array]) -> "Point":
        values: dict[str, Any] = {name: np.array(value) for name, value in state.items()}
        values |= {name: values[name].item() for name in ("stage", "xi", "share", "steps")}
        values |= {"stage": Stage(int(values["stage"])), "steps": int(values["steps"])}
        return cls(**values)
