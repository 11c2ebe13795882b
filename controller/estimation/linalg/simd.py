"""Two register tiles in LLVM's portable vector instructions, which carry most of the estimators' arithmetic.

The products here have a handful of rows. BLAS spends longer repacking such operands than multiplying them, and numba's
own vectorizer cannot keep a tile in registers.

A *planar* array is complex, in single precision: (2, rows, columns), real part first.
"""

from collections.abc import Callable
from math import prod
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic

from hw_model.compiler.jit import kernel


def lanes_for(features: str) -> int:
    """The floats in one vector register. A tile keeps twelve sums, which would spill if each took two registers."""
    listed = features.split(",")
    return 16 if "+avx512f" in listed else 8 if "+avx" in listed else 4


LANES = lanes_for(cpu_target.target_context.codegen().magic_tuple()[2])
"""For the processor that numba compiles for, which is also part of its cache's key."""
_CACHE_LINE = 16
"""In floats."""
TILE_ROWS = 3
DOT_TILE = (4, 3)
"""Either tile keeps twelve sums. That leaves four of AVX2's sixteen registers for the operands."""
_DOT_CHUNK = 1024
"""So much of a tile's rows stays in the first-level cache."""
_VECTOR = ir.VectorType(ir.FloatType(), LANES)


def padded(count: int) -> int:
    return -(-count // LANES) * LANES


def staggered(count: int) -> int:
    """A length for rows that are read together: a power of two apart, they would evict each other from the cache."""
    return padded(count) + _CACHE_LINE


def aligned(*shape: int) -> np.ndarray:
    """Single-precision zeros that start on a cache line, with room behind them for a vector to overrun."""
    store = np.zeros(prod(shape) + 2 * _CACHE_LINE, np.float32)
    start = -store.ctypes.data // store.itemsize % _CACHE_LINE
    return store[start : start + prod(shape)].reshape(shape)


def planar(matrix: np.ndarray) -> np.ndarray:
    planes = aligned(2, *matrix.shape)
    planes[0] = matrix.real
    planes[1] = matrix.imag
    return planes


def joined(planes: np.ndarray) -> np.ndarray:
    """The complex array that a planar one stands for."""
    matrix = np.empty(planes.shape[1:], np.complex64)
    matrix.real = planes[0]
    matrix.imag = planes[1]
    return matrix


class _Emitter:
    def __init__(self, context: Any, builder: Any) -> None:
        self.context = context
        self.builder = builder

    def row(self, array_type: Any, array: Any, index: int) -> Any:
        """A pointer to `array[index]`."""
        view = self.context.make_array(array_type)(self.context, self.builder, array)
        stride = self.builder.mul(self.builder.extract_value(view.strides, 0), cgutils.intp_t(index))
        return cgutils.pointer_add(self.builder, view.data, stride)

    def planes(self, array_type: Any, array: Any) -> list[Any]:
        """Pointers to a planar array's real and imaginary parts."""
        return [self.row(array_type, array, part) for part in range(2)]

    def vector_at(self, pointer: Any, offset: Any) -> Any:
        return self.builder.bitcast(self.builder.gep(pointer, [offset]), _VECTOR.as_pointer())

    def load(self, pointer: Any, offset: Any) -> Any:
        return self.builder.load(self.vector_at(pointer, offset), align=4)

    def splat(self, value: Any) -> Any:
        blank = ir.Constant(ir.VectorType(value.type, LANES), ir.Undefined)
        first = self.builder.insert_element(blank, value, cgutils.int32_t(0))
        return self.builder.shuffle_vector(first, blank, ir.Constant(ir.VectorType(cgutils.int32_t, LANES), None))

    def call(self, name: str, result: Any, *arguments: Any, **options: Any) -> Any:
        signature = ir.FunctionType(result, [argument.type for argument in arguments])
        function = cgutils.get_or_insert_function(self.builder.module, signature, name)
        return self.builder.call(function, arguments, **options)

    def total(self) -> Any:
        return cgutils.alloca_once_value(self.builder, ir.Constant(_VECTOR, None))

    def accumulate(self, total: Any, left: Any, right: Any) -> None:
        updated = self.call(f"llvm.fmuladd.v{LANES}f32", _VECTOR, left, right, self.builder.load(total))
        self.builder.store(updated, total)

    def store_first(self, value: Any, pointer: Any, offset: Any, count: Any) -> None:
        """The other lanes are written back as they were, which takes far less code than a loop over the first."""
        count = self.splat(self.builder.trunc(count, cgutils.int32_t))
        wanted = self.builder.icmp_signed("<", ir.Constant(count.type, list(range(LANES))), count)
        blend = self.builder.select(wanted, value, self.load(pointer, offset))
        self.builder.store(blend, self.vector_at(pointer, offset), align=4)


def _intrinsic(function: Callable[..., Any]) -> Callable[..., None]:
    return intrinsic(function)


@_intrinsic
def tile(typing: Any, a: Any, a_place: Any, b: Any, b_place: Any, c: Any, c_place: Any, size: Any) -> Any:
    """c = a · b for planar arrays, on at most TILE_ROWS rows and LANES columns.

    Each place is (offset of the first entry, distance between rows) within a plane; `size` is (rows, depth, columns).
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        code = _Emitter(context, builder)
        a_value, a_at, b_value, b_at, c_value, c_at, size_value = arguments
        left = code.planes(a, a_value)
        right = code.planes(b, b_value)
        out = code.planes(c, c_value)
        rows, depth, columns = cgutils.unpack_tuple(builder, size_value)

        def start(place: Any, row: Any) -> Any:
            offset, stride = cgutils.unpack_tuple(builder, place)
            return builder.add(offset, builder.mul(stride, row))

        # Rows past the end repeat the first, which is cheaper than a second loop for them.
        numbers = [rows.type(row) for row in range(TILE_ROWS)]
        numbers = [builder.select(builder.icmp_signed("<", row, rows), row, numbers[0]) for row in numbers]
        totals = [[[code.total(), code.total()] for _ in (0, 1)] for _ in numbers]
        with cgutils.for_range(builder, depth) as step:
            vectors = [code.load(plane, start(b_at, step.index)) for plane in right]
            for row, by_left_part in zip(numbers, totals, strict=True):
                for plane, by_right_part in zip(left, by_left_part, strict=True):
                    entry = builder.load(builder.gep(plane, [builder.add(start(a_at, row), step.index)]))
                    for vector, total in zip(vectors, by_right_part, strict=True):
                        code.accumulate(total, code.splat(entry), vector)
        for row, (of_real, of_imag) in zip(numbers, totals, strict=True):
            real_real, real_imag = map(builder.load, of_real)
            imag_real, imag_imag = map(builder.load, of_imag)
            code.store_first(builder.fsub(real_real, imag_imag), out[0], start(c_at, row), count=columns)
            code.store_first(builder.fadd(real_imag, imag_real), out[1], start(c_at, row), count=columns)

    place = types.UniTuple(types.int64, 2)
    return types.void(a, place, b, place, c, place, types.UniTuple(types.int64, 3)), emit


@_intrinsic
def _add_dots(typing: Any, rows: Any, first: Any, second: Any, span: Any, out: Any) -> Any:
    """out[i, j] += rows[first + i] · rows[second + j] on a DOT_TILE. `span` is (start, stop, the rows' length)."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        code = _Emitter(context, builder)
        rows_value, first_row, second_row, span_value, out_value = arguments
        start, stop, length = cgutils.unpack_tuple(builder, span_value)
        height, width = DOT_TILE
        pointers = [code.row(rows, rows_value, row) for row in range(max(DOT_TILE))]
        totals = [[code.total() for _ in range(width)] for _ in range(height)]
        with cgutils.for_range_slice(builder, start, stop, length.type(LANES)) as (at, _):
            left_at, right_at = (builder.add(builder.mul(row, length), at) for row in (first_row, second_row))
            rights = [code.load(pointer, right_at) for pointer in pointers[:width]]
            for pointer, row_totals in zip(pointers, totals, strict=False):
                left = code.load(pointer, left_at)
                for right, total in zip(rights, row_totals, strict=True):
                    code.accumulate(total, left, right)
        for i, row_totals in enumerate(totals):
            for j, total in enumerate(row_totals):
                entry = builder.gep(code.row(out, out_value, i), [length.type(j)])
                summands = builder.load(entry), builder.load(total)
                dot = code.call(f"llvm.vector.reduce.fadd.v{LANES}f32", ir.FloatType(), *summands, fastmath=["reassoc"])
                builder.store(dot, entry)

    return types.void(rows, types.int64, types.int64, types.UniTuple(types.int64, 3), out), emit


@kernel
def row_products(rows: np.ndarray, known: int, stop: int, out: np.ndarray) -> None:
    """The lower triangle of Re rows · rowsᴴ up to row `stop`. Of the first `known` rows, only column 0 is renewed.

    `rows` is (rows, 2, a multiple of LANES). Both arrays have room for a tile to overrun them.
    """
    length = 2 * rows.shape[2]
    height, width = DOT_TILE
    for start in range(0, length, _DOT_CHUNK):
        span = (start, min(start + _DOT_CHUNK, length), length)
        for first in range(0, stop, height):
            columns = 1 if first + height <= known else min(first + height, stop)
            for second in range(0, columns, width):
                if start == 0:
                    for i in range(height):
                        for j in range(width):
                            out[first + i, second + j] = 0
                _add_dots(rows, first, second, span, out[first:, second:])
