"""The second-order cone: vectors (head, tail) with head >= |tail|.

The Jordan product is (a.b, a0 b1 + b0 a1), and a vector's two eigenvalues are head +- |tail|.
"""

import math

import numpy as np
import scipy.sparse as sp

from qipm_pl.cones.base import Cone, Scaling
from qipm_pl.core.arrays import Array, Sparse, norm


class _BoostScaling(Scaling):
    """W is symmetric: a number times a hyperbolic rotation."""

    def __init__(self, slack: Array, dual: Array) -> None:
        slack_radius, dual_radius = _radius(slack), _radius(dual)
        s, z = slack / slack_radius, dual / dual_radius
        head = math.sqrt((1 + max(float(s @ z), 1.0)) / 2)
        self._axis: Array = np.append(s[0] + z[0], s[1:] - z[1:]) / (2 * head)
        self._factor = math.sqrt(slack_radius / dual_radius)
        # W z in closed form, which does not cancel as the product does near the boundary.
        tail = ((head + z[0]) * s[1:] + (head + s[0]) * z[1:]) / (s[0] + z[0] + 2 * head)
        self._unit_point = np.append(math.hypot(1, norm(tail)), tail)
        self._radius = math.sqrt(slack_radius * dual_radius)
        self.point = self._radius * self._unit_point

    def scale_slack(self, v: Array) -> Array:
        return _boost(self._axis, v) / self._factor

    def unscale_dual(self, v: Array) -> Array:
        return self.scale_slack(v)

    def aligned(self, v: Array) -> Array:
        return mix_first_two(self._mirrored(v))

    def unaligned(self, v: Array) -> Array:
        return self._mirrored(mix_first_two(v))

    def _mirrored(self, v: Array) -> Array:
        """The reflection that takes the boost's direction to the tail's first axis."""
        normal = np.append(0.0, self._axis[1:])
        normal[1:2] += np.copysign(norm(normal), normal[1:2])
        along: Array = (v @ normal)[..., None] * normal / (normal @ normal or 1.0)
        return v - 2 * along

    def divide(self, v: Array) -> Array:
        unit = self._unit_point
        head = unit[0] * v[0] - unit[1:] @ v[1:]
        quotient: Array = np.append(head, (v[1:] - head * unit[1:]) / unit[0])
        return quotient / self._radius

    def boundary_rate(self, direction: Array) -> float:
        seen_from_identity = _boost(self._unit_point, direction) / self._radius
        return max(0.0, norm(seen_from_identity[1:]) - float(seen_from_identity[0]))


class SecondOrder(Cone):
    @property
    def degree(self) -> int:
        return 1

    def identity(self) -> Array:
        return np.append(1.0, np.zeros(self.size - 1))

    def product(self, a: Array, b: Array) -> Array:
        return np.append(a @ b, a[0] * b[1:] + b[0] * a[1:])

    def scaling(self, slack: Array, dual: Array) -> Scaling:
        return _BoostScaling(slack, dual)

    def violation(self, v: Array, magnitude: Array) -> float:
        if not np.isfinite(v).all():
            return math.inf
        length = norm(v[1:])
        # An entry of the tail excuses a violation only as far as it adds to the tail's length.
        allowance = magnitude[0] + np.abs(v[1:]) @ magnitude[1:] / (length or 1.0)
        return max(0.0, float((length - v[0]) / allowance))

    def magnitude(self, v: Array) -> Array:
        return np.full(self.size, abs(v[0]))

    def significant(self, v: Array, threshold: float) -> Array:
        return np.where(np.abs(v) > threshold, float(v[0] > threshold), 0.0)

    def overlap(self, slack: Array, dual: Array) -> float:
        length = norm(slack[1:])
        along = slack[1:] @ dual[1:] / (length or 1.0)
        terms = abs(slack[0] + length) * (dual[0] + along) + abs(slack[0] - length) * (dual[0] - along)
        return abs(float(terms)) / 2

    def row_groups(self) -> Sparse:
        return sp.csr_array(np.ones((self.size, 1)))


def _radius(v: Array) -> float:
    """The geometric mean of the eigenvalues."""
    length = norm(v[1:])
    if not v[0] > length:
        raise np.linalg.LinAlgError("the point is not inside the second-order cone")
    return math.sqrt(v[0] - length) * math.sqrt(v[0] + length)


def mix_first_two(v: Array) -> Array:
    """Their sum and difference, which a boost along the tail's first axis stretches and shrinks."""
    mixed = v.copy()
    if v.shape[-1] > 1:
        mixed[..., :2] = v[..., :2] @ np.array([[1, 1], [1, -1]]) / math.sqrt(2)
    return mixed


def _boost(axis: Array, v: Array) -> Array:
    """The hyperbolic rotation that takes `axis`, of radius 1, to the identity."""
    head, tail = v[..., :1], v[..., 1:]
    along = (tail @ axis[1:])[..., None]
    return np.concatenate([axis[0] * head - along, tail + (along / (1 + axis[0]) - head) * axis[1:]], axis=-1)
