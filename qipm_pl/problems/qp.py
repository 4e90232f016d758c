"""Convex quadratic programs."""

from collections.abc import Container, Sequence
from dataclasses import replace
from typing import Any

import scipy.sparse as sp

from qipm_pl.core.arrays import Array, Sparse, epsilon_of, sparse_matrix
from qipm_pl.core.traced import ConicGradient, Traced, holds_stand_in
from qipm_pl.errors import InputError
from qipm_pl.problems.conic import ConicForm, Mending
from qipm_pl.problems.convexity import convex_part, symmetric_part
from qipm_pl.problems.labels import Axis
from qipm_pl.problems.lp import LP


class QP(LP):
    """Minimise (or maximise) x'Px / 2 + c.x + constant, subject to the constraints of an `LP`.

    `P` is dense or sparse, with both of its triangles. It must be symmetric and positive semidefinite, or
    negative semidefinite to maximise. The attribute `P` is sparse. The other arguments are those of `LP`.

    Args:
        P: the matrix of the quadratic term.
        c, A_ub, b_ub, A_eq, b_eq, bounds, maximize, constant, name, variable_names, row_names: as in `LP`.
    """

    _kind = "QP"
    _mending: Mending | None = None

    def __init__(
        self,
        P: Any,
        c: Any,
        A_ub: Any = None,
        b_ub: Any = None,
        A_eq: Any = None,
        b_eq: Any = None,
        bounds: Any = (0, None),
        maximize: bool = False,
        *,
        constant: float = 0.0,
        name: str = "",
        variable_names: Sequence[str] | None = None,
        row_names: Sequence[str] | None = None,
    ) -> None:
        shared = {"c": c, "bounds": bounds, "maximize": maximize, "constant": constant, "name": name}
        rows = {"A_ub": A_ub, "b_ub": b_ub, "A_eq": A_eq, "b_eq": b_eq, "row_names": row_names}
        if traced := Traced.find(QP, P=P, **shared, **rows, variable_names=variable_names):
            traced.adopt(self)
            return
        variables = Axis()
        self._set_costs(variables, c, maximize, constant, name, variable_names)
        self._set_quadratic(variables, P)
        self._set_constraints(variables, **rows, bounds=bounds)

    @classmethod
    def from_ranges(  # type: ignore[override]
        cls,
        P: Any,
        c: Any,
        A: Any,
        row_lower: Any,
        row_upper: Any,
        bounds: Any = (0, None),
        maximize: bool = False,
        *,
        constant: float = 0.0,
        name: str = "",
        variable_names: Sequence[str] | None = None,
        row_names: Sequence[str] | None = None,
    ) -> "QP":
        """The QP with `row_lower <= A x <= row_upper`. Either limit of a row may be infinite."""
        shared = {"c": c, "bounds": bounds, "maximize": maximize, "constant": constant, "name": name}
        rows = {"A": A, "row_lower": row_lower, "row_upper": row_upper, "row_names": row_names}
        qp = cls.__new__(cls)
        if traced := Traced.find(QP.from_ranges, P=P, **shared, **rows, variable_names=variable_names):
            traced.adopt(qp)
            return qp
        variables = Axis()
        qp._set_costs(variables, c, maximize, constant, name, variable_names)
        qp._set_quadratic(variables, P)
        qp._set_ranges(variables, **rows, bounds=bounds)
        return qp

    def conic(self) -> ConicForm:
        form = super().conic()
        P = self._convex_matrix()
        return replace(form, P=P, mending=self._mending) if P.nnz else form

    def objective(self, x: Array) -> float:
        return super().objective(x) + float(x @ (self.P @ x)) / 2

    def gradients(self, conic: ConicGradient, z: Array, wanted: Container[str]) -> dict[str, Any]:
        """As for an LP, with a symmetric gradient for P."""
        return {**super().gradients(conic, z, wanted), "P": conic.P.scaled(self._sense)}

    def _set_quadratic(self, variables: Axis, P: Any) -> None:
        count = len(self.c)
        self.P: Sparse = sparse_matrix("P", variables.columns("P", variables.rows("P", P)), count)
        if self.P.shape[0] != count:
            raise InputError(f"P has shape {self.P.shape}, but must be square, with one row per variable")
        self._epsilon_of_P = epsilon_of(P)
        # The objective's matrix as it was last checked, with the sign for minimising, and what came of it.
        self._checked = self._convex = sp.csr_array((count, count))
        if not holds_stand_in(P):
            self.P = symmetric_part(self.P, self._epsilon_of_P)
            self._convex_matrix()

    def _convex_matrix(self) -> Sparse:
        """The P of the conic form. It is checked again only if the attributes have been edited."""
        signed = self._sense * sparse_matrix("P", self.P, len(self.c))
        if (signed != self._checked).nnz:
            symmetric = symmetric_part(signed, self._epsilon_of_P)
            self._convex, self._mending = convex_part(symmetric, self._epsilon_of_P, self.maximize)
            self._checked = signed
        return self._convex
