"""The way back from a presolved problem, as plain data that a checkpoint can store.

It works on one vector that holds the original's x, then its z, then tau.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from qipm_pl.arrays import Array, Indices, Sparse


@dataclass(frozen=True, eq=False)
class Assignment:
    """Sets each target to the largest of its linear forms, which are the rows of `forms` from its start on.

    Undoing a substitution takes one form, and keeping a dual from turning negative takes two or more.
    """

    targets: Indices
    forms: Sparse
    starts: Indices

    @classmethod
    def linear(cls, targets: Indices, forms: Sparse) -> "Assignment":
        return cls(targets, sp.csr_array(forms), np.arange(len(targets)))

    @classmethod
    def nonnegative(cls, owners: Indices, forms: Sparse) -> "Assignment":
        """Row k of `forms` is a lower limit on entry `owners[k]`, and so is 0."""
        targets = np.unique(owners)
        owners = np.concatenate([owners, targets])
        forms = sp.vstack([forms, sp.csr_array((len(targets), forms.shape[1]))], format="csr")
        order = np.argsort(owners, kind="stable")
        return cls(targets, forms[order], np.searchsorted(owners[order], targets))

    def apply(self, values: Array) -> None:
        values[self.targets] = np.maximum.reduceat(self.forms @ values, self.starts)


@dataclass(frozen=True, eq=False)
class Postsolve:
    """The presolved x and z, times `inner_units`, go to their `places`, and `assignments` fill in the rest.

    The result is in the `outer_units` of the original's x and z.
    """

    places: Indices
    inner_units: Array
    assignments: Sequence[Assignment]
    outer_units: Array

    def restore(self, presolved: Array, tau: float) -> Array:
        values = np.zeros(len(self.outer_units) + 1)
        values[self.places], values[-1] = presolved * self.inner_units, tau
        for assignment in self.assignments:
            assignment.apply(values)
        return values[:-1] * self.outer_units

    def state(self) -> dict[str, Array]:
        steps, empty = self.assignments, np.zeros(0, dtype=np.intp)
        forms = [sp.csr_array((0, len(self.outer_units) + 1)), *(step.forms for step in steps)]
        ends = np.cumsum([(0, 0), *((len(step.targets), step.forms.shape[0]) for step in steps)], axis=0)
        return {
            "places": np.asarray(self.places),
            "inner_units": self.inner_units,
            "outer_units": self.outer_units,
            "targets": np.concatenate([empty, *(step.targets for step in steps)]),
            "starts": np.concatenate([empty, *(step.starts for step in steps)]),
            "ends": ends,
            **sparse_state("forms", sp.vstack(forms, format="csr")),
        }

    @classmethod
    def from_state(cls, state: Mapping[str, Array]) -> "Postsolve":
        places, targets, starts = (state[name].astype(np.intp) for name in ("places", "targets", "starts"))
        forms = sparse_from_state("forms", state)
        assignments = [
            Assignment(targets[first:last], forms[top:bottom], starts[first:last])
            for (first, top), (last, bottom) in pairwise(state["ends"].tolist())
        ]
        return cls(places, state["inner_units"], assignments, state["outer_units"])


def sparse_state(name: str, matrix: Sparse) -> dict[str, Array]:
    return {
        f"{name}.{part}": np.asarray(getattr(matrix, part)) for part in ("data", "indices", "indptr", "shape")
    }


def sparse_from_state(name: str, state: Mapping[str, Array]) -> Sparse:
    data, indices, indptr, shape = (
        state[f"{name}.{part}"] for part in ("data", "indices", "indptr", "shape")
    )
    return sp.csr_array((data, indices, indptr), shape=tuple(shape), copy=True)
