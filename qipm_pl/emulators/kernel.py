"""The compiled loops of `qipm.sparse`.

A matrix arrives as `Sliced.arrays`. `vectors` holds the state, its last change and room for a product; their
last entries belong to the border. Offsets are unsigned, which spares Numba a test for negative indices.
"""

from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic
from numpy import uint64

from qipm_pl.core.arrays import Array
from qipm_pl.emulators.compiled import compiled
from qipm_pl.emulators.sliced import LANES


def _emit_lane_sums(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """The LLVM code of: for k in range(start, end): sums[k % LANES] += values[k] * x[columns[k]].

    Loads limit this loop. Reading the values as a vector, and several columns in each little-endian word,
    halves their number; Numba finds neither by itself.
    """
    columns, values, x = (
        context.make_array(signature.args[k])(context, builder, arguments[k]).data for k in range(3)
    )
    word, lane, vector = ir.IntType(64), ir.IntType(32), ir.VectorType(ir.DoubleType(), LANES)
    bits = signature.args[0].dtype.bitwidth
    sums = cgutils.alloca_once_value(builder, vector([0.0] * LANES))

    def load(array: Any, offset: Any, kind: Any) -> Any:
        return builder.load(builder.bitcast(builder.gep(array, [offset]), kind.as_pointer()), align=1)

    with cgutils.for_range_slice(builder, arguments[3], arguments[4], word(LANES)) as (k, _):
        gathered = vector(ir.Undefined)
        for j in range(LANES):
            if j * bits % 64 == 0:
                packed = load(columns, builder.add(k, word(j)), word)
            column = builder.and_(builder.lshr(packed, word(j * bits % 64)), word(2**bits - 1))
            gathered = builder.insert_element(gathered, builder.load(builder.gep(x, [column])), lane(j))
        terms = builder.fmul(load(values, k, vector), gathered, flags=["contract"])
        builder.store(builder.fadd(builder.load(sums), terms, flags=["contract"]), sums)
    totals = [builder.extract_element(builder.load(sums), lane(j)) for j in range(LANES)]
    return context.make_tuple(builder, signature.return_type, totals)


def _type_lane_sums(context: Any, columns: Any, values: Any, x: Any, start: Any, end: Any) -> Any:
    return numba.types.UniTuple(numba.float64, LANES)(columns, values, x, start, end), _emit_lane_sums


_lane_sums = intrinsic(_type_lane_sums)


@compiled
def _product(matrix: Any, first: int, stop: int, x: Array, out: Array) -> tuple[Any, Any]:
    """Writes the rows of `matrix @ x` in the slices from `first` to `stop`, and returns their range."""
    starts, columns, values, shared = matrix
    for k in range(first, min(stop, shared)):
        sums = _lane_sums(columns, values, x, starts[uint64(k)], starts[uint64(k + 1)])
        for lane in range(LANES):
            out[uint64(LANES * k + lane)] = sums[lane]
    for k in range(max(first, shared), stop):
        sums = _lane_sums(columns, values, x, starts[uint64(k)], starts[uint64(k + 1)])
        out[uint64((LANES - 1) * shared + k)] = sum(sums)
    return uint64(first + (LANES - 1) * min(first, shared)), uint64(stop + (LANES - 1) * min(stop, shared))


@compiled
def forward(matrix: Any, first: int, stop: int, border: Array, state: Array, image: Array) -> float:
    """image = [matrix | border] state in those slices. Returns their part of border . image."""
    top, bottom = _product(matrix, first, stop, state, image)
    corner, total = state[-1], 0.0
    # A loop of its own runs in vector instructions, and is quicker than one inside the product.
    for row in range(top, bottom):
        image[row] += border[row] * corner
        total += border[row] * image[row]
    return total


@compiled
def backward(
    matrix: Any, first: int, stop: int, image: Array, vectors: Array, shift: float, weight: float
) -> None:
    """change += shift * state - weight * matrix image, then state += change, in those slices."""
    state, change, back = vectors[0], vectors[1], vectors[2]
    top, bottom = _product(matrix, first, stop, image, back)
    for row in range(top, bottom):
        change[row] += shift * state[row] - weight * back[row]
        state[row] += change[row]


@compiled
def layers(
    matrix: Any,
    transposed: Any,
    border: Array,
    image: Array,
    vectors: Array,
    shift: float,
    weight: float,
    count: int,
) -> None:
    """`count` pairs of layers on one core."""
    state, change, first = vectors[0], vectors[1], numba.int64(0)
    for _ in range(count):
        total = forward(matrix, first, len(matrix[0]) - 1, border, state, image)
        backward(transposed, first, len(transposed[0]) - 1, image, vectors, shift, weight)
        change[-1] += shift * state[-1] - weight * total
        state[-1] += change[-1]
