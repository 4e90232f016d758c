"""Linear programs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from qipm_pl.arrays import Array, Indices, Sparse, read_only, real_array, real_vector, sparse_matrix
from qipm_pl.cones import Orthant, Product, Zero
from qipm_pl.errors import InputError
from qipm_pl.problems.conic import ConicForm, Problem
from qipm_pl.traced import ConicGradient, Traced, require_values

INFINITE_BOUND = 1e20  # model files write "no bound" as 1e20 or 1e30


@dataclass(frozen=True, eq=False)
class LPDuals:
    """The objective's derivative with respect to each limit: SciPy's "marginals".

    `rows` follows `LP.A`; `inequalities` and `equalities` follow `A_ub` and `A_eq`; `lower` and `upper`
    follow the variables.
    """

    rows: Array
    inequalities: Array
    equalities: Array
    lower: Array
    upper: Array


class LP(Problem):
    """Minimise (or maximise) c.x + constant subject to A_ub x <= b_ub, A_eq x = b_eq and the bounds.

    The arguments are those of `scipy.optimize.linprog`. The problem is held as
    `row_lower <= A x <= row_upper` and `lower <= x <= upper`, with `A` sparse. Any of the data may be
    tensors of autograd, JAX or PyTorch, for `argmin` and `minimum`; the attributes hold their values.
    """

    traced: Traced | None = None

    def __init__(
        self,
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
        data = {"c": c, "A_ub": A_ub, "b_ub": b_ub, "A_eq": A_eq, "b_eq": b_eq}
        labels = {"name": name, "variable_names": variable_names, "row_names": row_names}
        if traced := Traced.find(LP, **data, bounds=bounds, maximize=maximize, constant=constant, **labels):
            traced.adopt(self)
            return
        self.c = real_vector("c", c)
        if not len(self.c):
            raise InputError("c is empty; a problem needs at least one variable")
        A_ub, b_ub = _constraints("ub", A_ub, b_ub, len(self.c))
        A_eq, b_eq = _constraints("eq", A_eq, b_eq, len(self.c))
        self.maximize = bool(maximize)
        self.constant = _scalar("constant", constant)
        self.name = name
        self.lower, self.upper = _interval("bounds", *_bound_pairs(bounds, len(self.c)))
        self.variable_names = _names("variable_names", variable_names, len(self.c), "x")
        self.A: Sparse = sp.vstack([A_ub, A_eq], format="csr")
        self.row_lower = np.concatenate([np.full(len(b_ub), -np.inf), b_eq])
        self.row_upper = np.concatenate([_interval("b_ub", self.row_lower[: len(b_ub)], b_ub)[1], b_eq])
        self.row_names = _names("row_names", row_names, len(self.row_upper), "r")
        # A row of A_ub with no limit keeps its place, so that duals line up with what the user passed.
        self._listed_upper = np.arange(len(b_ub))

    @classmethod
    def from_ranges(
        cls,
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
    ) -> "LP":
        """The LP with `row_lower <= A x <= row_upper`. Either limit of a row may be infinite."""
        data = {"c": c, "A": A, "row_lower": row_lower, "row_upper": row_upper, "bounds": bounds}
        labels = {"name": name, "variable_names": variable_names, "row_names": row_names}
        if traced := Traced.find(LP.from_ranges, **data, maximize=maximize, constant=constant, **labels):
            lp = cls.__new__(cls)
            traced.adopt(lp)
            return lp
        lp = cls(
            c, bounds=bounds, maximize=maximize, constant=constant, name=name, variable_names=variable_names
        )
        lp.A = sparse_matrix("A", A, len(lp.c))
        lower = real_vector("row_lower", row_lower, allow_infinite=True)
        upper = real_vector("row_upper", row_upper, allow_infinite=True)
        if not len(lower) == len(upper) == lp.A.shape[0]:
            raise InputError(f"row_lower and row_upper need one entry for each of A's {lp.A.shape[0]} rows")
        lp.row_lower, lp.row_upper = _interval("row limits", lower, upper)
        lp.row_names = _names("row_names", row_names, len(lower), "r")
        lp._listed_upper = _sides(lp.row_lower, lp.row_upper)[1]
        return lp

    @property
    def A_ub(self) -> Sparse:
        """The rows with an upper limit, then the negated rows with a lower limit."""
        above = _sides(self.row_lower, self.row_upper)[2]
        return sp.vstack([self.A[self._listed_upper], -self.A[above]], format="csr")

    @property
    def b_ub(self) -> Array:
        above = _sides(self.row_lower, self.row_upper)[2]
        return read_only(np.concatenate([self.row_upper[self._listed_upper], -self.row_lower[above]]))

    @property
    def A_eq(self) -> Sparse:
        return self.A[_sides(self.row_lower, self.row_upper)[0]]

    @property
    def b_eq(self) -> Array:
        return read_only(self.row_upper[_sides(self.row_lower, self.row_upper)[0]])

    @property
    def bounds(self) -> Array:
        return read_only(np.column_stack([self.lower, self.upper]))

    def conic(self) -> ConicForm:
        require_values(self.c)
        rows = sp.vstack([self.A, sp.eye_array(len(self.c))], format="csr")
        lower, upper = self._all_limits()
        equal, below, above = _sides(lower, upper)
        return ConicForm(
            c=self._sense * self.c,
            G=sp.vstack([rows[equal], rows[below], -rows[above]], format="csr"),
            h=np.concatenate([upper[equal], upper[below], -lower[above]]),
            cone=Product.of(Zero(len(equal)), Orthant(len(below) + len(above))),
            constant=self._sense * self.constant,
        )

    def objective(self, x: Array) -> float:
        return float(self.c @ x + self.constant)

    def slack(self, x: Array) -> Array:
        """b_ub - A_ub x."""
        slack: Array = self.b_ub - self.A_ub @ x
        return slack

    def duals(self, z: Array, *, certificate: bool = False) -> LPDuals:
        lower, upper = self._all_limits()
        equal, below, above = _sides(lower, upper)
        of_equal, of_below, of_above = np.split(z, [len(equal), len(equal) + len(below)])
        at_lower, at_upper = np.zeros(len(lower)), np.zeros(len(lower))
        at_lower[equal], at_upper[equal] = np.maximum(-of_equal, 0), -np.maximum(of_equal, 0)
        at_lower[above], at_upper[below] = of_above, -of_below
        if not certificate:
            at_lower, at_upper = self._sense * at_lower, self._sense * at_upper
        count = self.A.shape[0]
        rows = (at_lower + at_upper)[:count]
        return LPDuals(
            rows=rows,
            inequalities=np.concatenate([at_upper[self._listed_upper], -at_lower[above[above < count]]]),
            equalities=rows[equal[equal < count]],
            lower=at_lower[count:],
            upper=at_upper[count:],
        )

    def gradients(self, conic: ConicGradient, z: Array) -> dict[str, Any]:
        """A gradient with respect to the conic form, as one for each argument of the two constructors.

        Where two limits coincide, the gradient goes to the one that the dual z presses against.
        """
        lower, upper = self._all_limits()
        equal, below, above = _sides(lower, upper)
        source = np.concatenate([equal, below, above])
        signs = np.repeat([1.0, -1.0], [len(equal) + len(below), len(above)])
        is_upper = np.append(z[: len(equal)] > 0, signs[len(equal) :] > 0)
        of_rows, of_limits = np.zeros((len(lower), len(self.c))), np.zeros((len(lower), 2))
        np.add.at(of_rows, source, signs[:, None] * conic.G)
        of_limits[source, is_upper.astype(int)] = signs * conic.h
        count, first_equality = self.A.shape[0], len(self._listed_upper)
        of_A, of_b = of_rows[:count], of_limits[:count].sum(axis=1)
        return {
            "c": self._sense * conic.c,
            "constant": self._sense * conic.constant,
            "bounds": of_limits[count:],
            "A_ub": of_A[:first_equality],
            "b_ub": of_b[:first_equality],
            "A_eq": of_A[first_equality:],
            "b_eq": of_b[first_equality:],
            "A": of_A,
            "row_lower": of_limits[:count, 0],
            "row_upper": of_limits[:count, 1],
        }

    def __repr__(self) -> str:
        rows, columns = self.A.shape
        return f"<LP{' ' + self.name if self.name else ''}: {rows} rows, {columns} columns>"

    @property
    def _sense(self) -> float:
        return -1.0 if self.maximize else 1.0

    def _all_limits(self) -> tuple[Array, Array]:
        return np.concatenate([self.row_lower, self.lower]), np.concatenate([self.row_upper, self.upper])


def _sides(lower: Array, upper: Array) -> tuple[Indices, Indices, Indices]:
    """Which intervals are a point, which others have an upper end, and which a lower end."""
    equal = lower == upper
    return (
        np.flatnonzero(equal),
        np.flatnonzero(~equal & np.isfinite(upper)),
        np.flatnonzero(~equal & np.isfinite(lower)),
    )


def _constraints(kind: str, A: Any, b: Any, columns: int) -> tuple[Sparse, Array]:
    matrix = sparse_matrix(f"A_{kind}", A, columns)
    limits = real_vector(f"b_{kind}", [] if b is None else b, allow_infinite=kind == "ub")
    if len(limits) != matrix.shape[0]:
        raise InputError(
            f"A_{kind} has {matrix.shape[0]} rows but b_{kind} has {len(limits)} entries; "
            "give one entry per row"
        )
    return matrix, limits


def _scalar(name: str, value: Any) -> float:
    array = real_array(name, value)
    if array.size != 1:
        raise InputError(f"{name} must be one number, but has shape {array.shape}")
    return float(array.item())


def _bound_pairs(bounds: Any, count: int) -> tuple[Array, Array]:
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):  # scipy.optimize.Bounds
        bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
    pairs = np.array((0, None) if bounds is None else bounds, dtype=object)
    if pairs.size == 0:
        pairs = np.array((0, None), dtype=object)
    if pairs.shape not in {(2,), (1, 2), (count, 2)}:
        raise InputError(
            f"bounds has shape {pairs.shape}; give one (lower, upper) pair, or one for each of "
            f"the {count} variables"
        )
    filled = np.where(np.equal(pairs, np.array(None)), np.array([-np.inf, np.inf]), pairs)
    numbers = np.broadcast_to(real_array("bounds", filled.tolist(), allow_infinite=True), (count, 2))
    return numbers[:, 0], numbers[:, 1]


def _interval(name: str, lower: Array, upper: Array) -> tuple[Array, Array]:
    if np.isposinf(lower).any() or np.isneginf(upper).any():
        raise InputError(f"{name}: a lower limit is +inf or an upper limit is -inf; check the signs")
    ranged = lower != upper
    return (
        np.where(ranged & (lower <= -INFINITE_BOUND), -np.inf, lower),
        np.where(ranged & (upper >= INFINITE_BOUND), np.inf, upper),
    )


def _names(what: str, names: Sequence[str] | None, count: int, prefix: str) -> tuple[str, ...]:
    if names is None:
        return tuple(f"{prefix}{k}" for k in range(count))
    if len(names) != count or len(set(names)) != count:
        raise InputError(f"{what} must hold {count} different names")
    return tuple(str(name) for name in names)
