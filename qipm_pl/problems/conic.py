"""The one form that every problem is solved and checked in."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from qipm_pl.arrays import Array, Mask, Sparse
from qipm_pl.cones import Orthant, Product
from qipm_pl.traced import Traced


class Problem(ABC):
    """A problem in the user's terms, which knows its conic form and the way back from it."""

    traced: Traced | None = None

    @abstractmethod
    def conic(self) -> "ConicForm":
        """The same variables and the same numbers, unscaled, so a check on it is a check on the problem."""

    @abstractmethod
    def objective(self, x: Array) -> float:
        """The objective at x, in the user's sense."""

    @abstractmethod
    def slack(self, x: Array) -> Any:
        """How much room x leaves in the constraints."""

    @abstractmethod
    def duals(self, z: Array, *, certificate: bool = False) -> Any:
        """The conic duals z in the user's terms. A certificate does not depend on the objective's sense."""

    def snapshot(self) -> "Problem":
        """The problem with the numbers that it has at present, where tensors could change them later."""
        return self.traced.snapshot(self) if self.traced else self


@dataclass(frozen=True, eq=False)
class Rounding:
    """The relative errors of data that came in single or half precision, and 0 for the rest.

    `c` and `h` have one for each entry, `G` one for each row, and `P` one for the whole matrix.
    """

    c: Array
    G: Array
    h: Array
    P: float = 0.0


@dataclass(frozen=True, eq=False)
class ConicForm(Problem):
    """Minimise c.x + constant subject to G x + s = h, with the slack s in `cone`.

    Its dual maximises constant - h.z subject to G'z + c = 0, with z in the dual cone.
    """

    c: Array
    G: Sparse
    h: Array
    cone: Product
    constant: float = 0.0
    rounding: Rounding | None = None

    @property
    def bound_rows(self) -> Mask:
        """The inequalities on one variable each."""
        has_one_entry: Mask = np.diff(self.G.indptr) == 1
        return self.cone.rows_of(Orthant) & has_one_entry

    @property
    def newton_unknowns(self) -> int:
        """The order of the default method's Newton system: variables, rows other than bounds, and tau."""
        return len(self.c) + int(np.sum(~self.bound_rows)) + 1

    def conic(self) -> "ConicForm":
        return self

    def objective(self, x: Array) -> float:
        return float(self.c @ x + self.constant)

    def slack(self, x: Array) -> Array:
        slack: Array = self.h - self.G @ x
        return slack

    def duals(self, z: Array, *, certificate: bool = False) -> Array:
        return z
