"""What a solve returns: its outcome, with the means to show and to save it."""

import os
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from qipm_pl.core.records import Certificate, Outcome, Resources, Status, Step
from qipm_pl.storage.display import as_html, as_text
from qipm_pl.storage.solution import save

# A pickled result looks for the classes of its parts under this module's name.
__all__ = ["Certificate", "LinearResult", "Resources", "Result", "Status", "Step"]


class Result(Outcome):
    """The outcome of `solve`, in the user's own terms.

    Without a verdict, x and the duals are the best iterate. An infeasible problem has no x and no objective.
    An unbounded one has a feasible x and no objective. An optimal one may have no duals if the dual optimum
    is not attained, which `reason` then says.
    """

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the solution to a .json or .csv file, by the names of its variables and rows."""
        save(self, path)

    def __repr__(self) -> str:
        return as_text(self)

    def _repr_html_(self) -> str:
        return as_html(self)


@dataclass(frozen=True, eq=False)
class LinearResult:
    """The outcome of `solve_linear`. `residual` is |A x - b| / |b|."""

    x: NDArray[Any]  # It is complex if A or b is.
    residual: float
    resources: Resources
    encoding: str | None = None
