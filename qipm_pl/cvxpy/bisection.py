"""Makes the subproblems of CVXPY's bisection (`qcp=True`) one solve, with one budget and one end.

CVXPY does not tell a solver that it is bisecting. It goes on after a `SolverError`, and takes a subproblem
that ended at a limit for a feasible one. So the call stack is asked, and other exceptions are raised.
"""

import time
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

from qipm_pl.api import solve_with
from qipm_pl.errors import DeviceLost, InputError, Interrupted, LimitReached
from qipm_pl.problems.conic import ConicForm
from qipm_pl.result import Resources, Result, Status
from qipm_pl.wiring.options import SolveOptions


class Bisection:
    def __init__(self) -> None:
        self._spent, self._started, self._solved = Resources(), time.monotonic(), 0

    def solve(self, form: ConicForm, options: SolveOptions) -> Result:
        """Solves the next subproblem within what is left of the budgets. Raises if it is cut short."""
        if options.checkpoint is not None:
            raise InputError("a checkpoint holds one problem, and qcp=True solves many; leave it out")
        used = {
            "max_shots": self._spent.shots,
            "max_circuits": self._spent.circuits,
            "time_limit": time.monotonic() - self._started,
        }
        budgets = {name: limit for name in used if (limit := getattr(options, name)) is not None}
        left: dict[str, Any] = {name: max(0, limit - used[name]) for name, limit in budgets.items()}
        result = solve_with(form, replace(options, **left))
        self._spent += result.resources
        self._solved += 1
        where = f"in subproblem {self._solved} of CVXPY's bisection, after {self._spent.circuits:,} circuits"
        if result.status is Status.LIMIT:
            shared = " and ".join(f"{name}={limit:g}" for name, limit in budgets.items())
            remark = f", which is what was left of {shared}" if shared and self._solved > 1 else ""
            raise LimitReached(f"a limit was reached {where}: {result.reason}{remark}")
        if result.reason.startswith(DeviceLost.PREFIX):
            raise DeviceLost(f"{result.reason.removeprefix(DeviceLost.PREFIX)}, {where}")
        if result.status is Status.INTERRUPTED:
            stop = KeyboardInterrupt if "from the keyboard" in result.reason else Interrupted
            raise stop(f"{result.reason}, {where}")
        return result


_UNDER_WAY: WeakKeyDictionary[Any, Bisection] = WeakKeyDictionary()


def bisection_of(family: Any) -> Bisection:
    """CVXPY makes a `family` of subproblems anew for each call of `solve`."""
    return _UNDER_WAY.setdefault(family, Bisection())
