"""A product of cones, itself a cone."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate
from types import UnionType
from typing import TypeVar

import numpy as np
import scipy.sparse as sp

from qipm_pl.cones.base import Cone, Scaling
from qipm_pl.cones.entrywise import EntrywiseCone
from qipm_pl.core.arrays import Array, Mask, Sparse

Part = TypeVar("Part")


def _joined(parts: Sequence[tuple[Part, slice]], piece: Callable[[Part, slice], Array], like: Array) -> Array:
    joined = np.empty(like.shape)
    for part, rows in parts:
        joined[..., rows] = piece(part, rows)
    return joined


class _ProductScaling(Scaling):
    def __init__(self, parts: Sequence[tuple[Scaling, slice]], like: Array) -> None:
        self._parts = parts
        self.point = _joined(parts, lambda part, _: part.point, like)

    def scale_slack(self, v: Array) -> Array:
        return _joined(self._parts, lambda part, rows: part.scale_slack(v[..., rows]), v)

    def unscale_dual(self, v: Array) -> Array:
        return _joined(self._parts, lambda part, rows: part.unscale_dual(v[..., rows]), v)

    def aligned(self, v: Array) -> Array:
        return _joined(self._parts, lambda part, rows: part.aligned(v[..., rows]), v)

    def unaligned(self, v: Array) -> Array:
        return _joined(self._parts, lambda part, rows: part.unaligned(v[..., rows]), v)

    def scale_matrix(self, rows: Sparse) -> Sparse:
        blocks = [part.scale_matrix(rows[own]) for part, own in self._parts]
        return sp.vstack(blocks, format="csr") if blocks else rows

    def divide(self, v: Array) -> Array:
        return _joined(self._parts, lambda part, rows: part.divide(v[rows]), v)

    def boundary_rate(self, direction: Array) -> float:
        return max((part.boundary_rate(direction[rows]) for part, rows in self._parts), default=0.0)


@dataclass(frozen=True)
class Product(Cone):
    """Iterating gives each factor with the slice of rows that it owns."""

    parts: tuple[tuple[Cone, slice], ...]

    @classmethod
    def of(cls, *cones: Cone) -> "Product":
        cones = tuple(cone for cone in cones if cone.size)
        ends = list(accumulate(cone.size for cone in cones))
        parts = tuple((cone, slice(end - cone.size, end)) for cone, end in zip(cones, ends, strict=True))
        return cls(ends[-1] if ends else 0, parts)

    def __iter__(self) -> Iterator[tuple[Cone, slice]]:
        return iter(self.parts)

    def rows_of(self, kind: type | UnionType) -> Mask:
        """Which rows belong to a cone of this kind."""
        mask = np.zeros(self.size, dtype=bool)
        for cone, rows in self:
            mask[rows] = isinstance(cone, kind)
        return mask

    @property
    def curved_rows(self) -> Mask:
        """Which rows belong to a cone that ties its entries together."""
        return ~self.rows_of(EntrywiseCone)

    @property
    def degree(self) -> int:
        return sum(cone.degree for cone, _ in self)

    def identity(self) -> Array:
        return _joined(self.parts, lambda cone, _: cone.identity(), np.empty(self.size))

    def product(self, a: Array, b: Array) -> Array:
        return _joined(self.parts, lambda cone, rows: cone.product(a[rows], b[rows]), a)

    def scaling(self, slack: Array, dual: Array) -> Scaling:
        return _ProductScaling([(cone.scaling(slack[rows], dual[rows]), rows) for cone, rows in self], slack)

    def violation(self, v: Array, magnitude: Array) -> float:
        return float(np.max([cone.violation(v[rows], magnitude[rows]) for cone, rows in self], initial=0))

    def dual_violation(self, v: Array, magnitude: Array) -> float:
        violations = [cone.dual_violation(v[rows], magnitude[rows]) for cone, rows in self]
        return float(np.max(violations, initial=0))

    def magnitude(self, v: Array) -> Array:
        return _joined(self.parts, lambda cone, rows: cone.magnitude(v[rows]), v)

    def significant(self, v: Array, threshold: float) -> Array:
        return _joined(self.parts, lambda cone, rows: cone.significant(v[rows], threshold), v)

    def overlap(self, slack: Array, dual: Array) -> float:
        return sum(cone.overlap(slack[rows], dual[rows]) for cone, rows in self)

    def row_groups(self) -> Sparse:
        return sp.csr_array(sp.block_diag([cone.row_groups() for cone, _ in self] or [sp.csr_array((0, 0))]))
