"""The arithmetic of `qipm.sparse`: polynomials of an encoded block, by one product for each layer."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from qipm_pl.arrays import Array
from qipm_pl.circuits.encodings.composites import Composite, block_times
from qipm_pl.circuits.encodings.dilation import Dilation
from qipm_pl.circuits.qsvt.filter_polynomial import FilterPolynomial
from qipm_pl.circuits.qsvt.kernel_filter import KernelFilter
from qipm_pl.circuits.qsvt.kernel_reflection import KernelReflection
from qipm_pl.circuits.qsvt.polynomials import Polynomial
from qipm_pl.circuits.routine import Amplitudes
from qipm_pl.emulators.kept_state import UnsupportedTape
from qipm_pl.emulators.layers import Layers
from qipm_pl.errors import InputError, LimitReached
from qipm_pl.limits import check_deadline

MAX_DEGREE = 2_000_000
LENGTHENING = 1 + 1e-6  # more than rounding can add to a vector's length


@dataclass(frozen=True, eq=False)
class Block:
    """[layers.square | border] / scale, the block that an encoding holds."""

    layers: Layers
    border: Array
    scale: float

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.border), self.layers.square.shape[1] + 1

    def times(self, vector: Array, transposed: bool) -> Array:
        product = self.layers.transposed_times if transposed else self.layers.times
        return product(self.border, vector) / self.scale


class Stepper:
    """Implements `SingularCalculus` for polynomials, and keeps the layout of the last bordered square."""

    def __init__(self) -> None:
        self._layers: Layers | None = None

    def even(self, encoding: Any, function: Callable[[Array], Array], vectors: Amplitudes) -> Amplitudes:
        owner = getattr(function, "__self__", None)
        _require_polynomial(owner if isinstance(owner, KernelFilter | KernelReflection) else function)
        block = self._block(encoding)
        columns = block.shape[1]
        result: Amplitudes = function(np.zeros(1))[0] * vectors  # padding lies in the kernel
        if isinstance(owner, KernelFilter):
            result[:columns] = _each(
                lambda v: _filtered(encoding, block, owner.polynomial, v), vectors[:columns]
            )
        elif isinstance(owner, KernelReflection):
            result[:columns] = _each(lambda v: _projected(block, owner.polynomial, v), vectors[:columns])
        else:
            coefficients = function._chebyshev_coefficients()
            result[:columns] = _each(lambda v: _series(block, coefficients, v, False), vectors[:columns])
        return _checked(result, vectors, encoding)

    def odd(
        self, encoding: Any, function: Callable[[Array], Array], vectors: Amplitudes, adjoint: bool = False
    ) -> Amplitudes:
        _require_polynomial(function)
        block, coefficients = self._block(encoding), function._chebyshev_coefficients()
        into, out_of = block.shape[::-1] if adjoint else block.shape
        result = np.zeros_like(vectors)
        result[:into] = _each(lambda v: _series(block, coefficients, v, adjoint), vectors[:out_of])
        return _checked(result, vectors, encoding)

    def _block(self, encoding: Any) -> Block:
        if (bordered := getattr(encoding, "bordered", None)) is not None:
            if self._layers is None or self._layers.square is not bordered.square:
                self._layers = Layers(bordered.square)
            return Block(self._layers, bordered.border, encoding.scale)
        if isinstance(encoding, Composite):
            whole = block_times(encoding, np.eye(2**encoding.num_system, dtype=complex), self).real
            entries, scale = sp.csr_array(whole[: encoding.shape[0], : encoding.shape[1]]), 1.0
        else:
            entries = encoding.entries if hasattr(encoding, "entries") else sp.csr_array(encoding.matrix)
            scale = encoding.scale
        return Block(Layers(entries[:, :-1]), entries[:, -1:].toarray()[:, 0], scale)


def _require_polynomial(function: Any) -> None:
    if not isinstance(function, KernelFilter | KernelReflection | Polynomial):
        raise UnsupportedTape("qipm.sparse steps through polynomials only, and was given another function")
    if function.degree > MAX_DEGREE:
        raise LimitReached(
            f"a circuit has {function.degree:.2g} layers, too many to step through; "
            "device='qipm.spectral' emulates the same circuits at any depth"
        )


def _each(action: Callable[[Array], Array], vectors: Amplitudes) -> Any:
    """A real linear map of each column."""
    result = np.column_stack([action(np.array(column.real)) for column in vectors.T])
    if np.iscomplexobj(vectors) and vectors.imag.any():
        return result + 1j * _each(action, vectors.imag)
    return result


def _checked(result: Amplitudes, vectors: Amplitudes, encoding: Any) -> Amplitudes:
    """No norm is computed, but the polynomials grow fast past 1, so a scale that is too small shows here."""
    if not np.vdot(result, result).real <= LENGTHENING * np.vdot(vectors, vectors).real:
        raise InputError(
            f"scale {encoding.scale:.6g} is below the matrix's norm; give a larger scale, or none"
        )
    return result


def _even_factor(block: Block, polynomial: FilterPolynomial, state: Array) -> Array:
    """The filter over sqrt(1 - sigma^2), by the recurrence of Chebyshev's polynomials of the third kind.

    With x^2 = (1 - sigma^2) / (1 - gap^2), they are V_k = T_(2k+1)(x) / x, and their second difference in k
    is 4 (x^2 - 1) V_k. Carrying the first difference (Reinsch's form) keeps the digits of a tiny sigma.
    """
    room = 1 - polynomial.gap**2
    shift, weight = 4 * polynomial.gap**2 / room, 4 / (room * block.scale**2)
    block.layers.advance(block.border, state, shift, weight, polynomial.degree // 2)
    return polynomial.leak / math.sqrt(room) * state


def _projected(block: Block, polynomial: FilterPolynomial, state: Array) -> Array:
    """The square of the filter."""
    state = _even_factor(block, polynomial, _even_factor(block, polynomial, state))
    return state - block.times(block.times(state, False), True)


def _filtered(encoding: Any, block: Block, polynomial: FilterPolynomial, state: Array) -> Array:
    """The filter's response."""
    state = _even_factor(block, polynomial, state)
    if isinstance(encoding, Dilation):
        # The last layer leaves the block, and the dilation's own unitary says where it goes.
        size, unitary = 2**encoding.num_system, encoding.gates(list(range(encoding.num_wires)))[0].data[0]
        state = unitary[size : size + len(state), : len(state)].real @ state
    else:
        state = state - block.times(block.times(state, False), True)
    return state


def _series(block: Block, coefficients: Array, vector: Array, transposed: bool) -> Array:
    """sum_k coefficients[k] T_k of the singular values. The block and its transpose take turns."""
    degree = len(coefficients) - 1
    before, now = vector, block.times(vector, transposed) if degree else vector
    total: Array = coefficients[1] * now if degree % 2 else coefficients[0] * before
    for k in range(2, degree + 1):
        check_deadline()
        before, now = now, 2 * block.times(now, transposed == k % 2) - before
        if k % 2 == degree % 2:
            total += coefficients[k] * now
    return total
