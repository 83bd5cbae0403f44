"""Vectors with one number for each lane, as values that kernels keep in registers.

A loop over the lanes would say the same, but the compiler then sends every result through memory, which takes about
four times as long. Each operation stands here twice: as NumPy code, which says what it means and runs when compiling
is turned off, and as the LLVM instructions that it compiles to on any processor.

Vectors hold int16, int32 or float64. The second argument of an operation may be a single number.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, register_model

from atolab.compiled import inline

LANES = 64
"""Policies in one run. A vector of 16-bit numbers then fills two to eight registers."""

Vector = Any
_CACHE_LINE = 64  # bytes
_MOST_BYTES_SCANNED = 4096  # of a table's rows, beyond which reading lane by lane is the faster
_INDEX = ir.IntType(32)


class _VectorType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"vector({dtype})")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _VectorType) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), LANES))


def aligned(array: np.ndarray) -> np.ndarray:
    """A copy whose rows begin on cache lines, so that no load or store touches two."""
    room = np.empty(array.nbytes + _CACHE_LINE, np.uint8)
    begin = -room.ctypes.data % _CACHE_LINE
    copy = room[begin : begin + array.nbytes].view(array.dtype).reshape(array.shape)
    copy[...] = array
    return copy


def _operation(meaning: Callable[..., Any]) -> Callable[[Callable[..., Any]], Any]:
    """The decorated function takes the types of the arguments, and returns a signature and a code generator."""
    return lambda typed: meaning if numba.config.DISABLE_JIT else intrinsic(typed)


def _repeated(builder: Any, number: Any) -> Any:
    blank = ir.Constant(ir.VectorType(number.type, LANES), ir.Undefined)
    first_lane = ir.Constant(ir.VectorType(_INDEX, LANES), None)
    return builder.shuffle_vector(builder.insert_element(blank, number, _INDEX(0)), blank, first_lane)


def _row_pointer(context: Any, builder: Any, kind: Any, row: Any) -> Any:
    data = context.make_array(kind)(context, builder, row).data
    return builder.bitcast(data, context.get_value_type(_VectorType(kind.dtype)).as_pointer())


def _is_row(kind: Any) -> bool:
    return isinstance(kind, types.Array) and kind.ndim == 1 and kind.layout == "C"


@_operation(np.copy)
def load(typing: Any, row: Any) -> Any:
    """The vector in a contiguous row of `LANES` numbers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_row_pointer(context, builder, row, values[0]), align=1)

    return (_VectorType(row.dtype)(row), generate) if _is_row(row) else None


@_operation(np.copyto)
def store(typing: Any, row: Any, vector: Any) -> Any:
    """Write a vector into such a row."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[1], _row_pointer(context, builder, row, values[0]), align=1)

    return (types.none(row, vector), generate) if _is_row(row) and vector == _VectorType(row.dtype) else None


@_operation(lambda number: np.full(LANES, number, np.int16))
def filled(typing: Any, number: Any) -> Any:
    """A whole number in every lane."""
    return _VectorType(types.int16)(types.int16), lambda context, builder, _, values: _repeated(builder, values[0])


@_operation(lambda number: np.full(LANES, number, np.int32))
def filled_wide(typing: Any, number: Any) -> Any:
    """The same, in 32 bits."""
    return _VectorType(types.int32)(types.int32), lambda context, builder, _, values: _repeated(builder, values[0])


@_operation(lambda vector: np.floor(vector).astype(np.int32))
def rounded_down(typing: Any, vector: Any) -> Any:
    """Float64 as int32."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(values[0].type, [values[0].type])
        floor = cgutils.get_or_insert_function(builder.module, kind, f"llvm.floor.v{LANES}f64")
        return builder.fptosi(builder.call(floor, values), ir.VectorType(_INDEX, LANES))

    return _VectorType(types.int32)(vector), generate


@_operation(lambda vector: vector.astype(float))
def real(typing: Any, vector: Any) -> Any:
    """Whole numbers as float64."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.sitofp(values[0], ir.VectorType(ir.DoubleType(), LANES))

    return _VectorType(types.float64)(vector), generate


def _binary(meaning: Callable[..., Any], whole: Any, floating: Callable[..., Any] | None = None) -> Any:
    @_operation(lambda one, other: meaning(one, other).astype(one.dtype))
    def operation(typing: Any, one: Any, other: Any) -> Any:
        single, build = not isinstance(other, _VectorType), floating if one.dtype == types.float64 else whole

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            assert build is not None
            return build(builder, values[0], _repeated(builder, values[1]) if single else values[1])

        return (one(one, one.dtype if single else one), generate) if build else None

    return operation


plus = _binary(np.add, lambda b, x, y: b.add(x, y), lambda b, x, y: b.fadd(x, y))
minus = _binary(np.subtract, lambda b, x, y: b.sub(x, y), lambda b, x, y: b.fsub(x, y))
times = _binary(np.multiply, lambda b, x, y: b.mul(x, y), lambda b, x, y: b.fmul(x, y))
over = _binary(np.divide, None, lambda b, x, y: b.fdiv(x, y))
lesser = _binary(np.minimum, lambda b, x, y: b.select(b.icmp_signed("<", x, y), x, y))
greater = _binary(np.maximum, lambda b, x, y: b.select(b.icmp_signed(">", x, y), x, y))
is_below = _binary(np.less, lambda b, x, y: b.zext(b.icmp_signed("<", x, y), x.type))  # 1 or 0


def _reduction(meaning: Callable[..., Any], name: str) -> Any:
    @_operation(lambda vector: int(meaning(vector)))
    def operation(typing: Any, vector: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            kind = ir.FunctionType(values[0].type.element, [values[0].type])
            intrinsic_name = f"llvm.vector.reduce.{name}.v{LANES}i{vector.dtype.bitwidth}"
            return builder.call(cgutils.get_or_insert_function(builder.module, kind, intrinsic_name), values)

        return vector.dtype(vector), generate

    return operation


smallest = _reduction(np.min, "smin")
largest = _reduction(np.max, "smax")


@_operation(lambda index, row, chosen, other: np.where(index == row, chosen, other))
def where_equal(typing: Any, index: Any, row: Any, chosen: Any, other: Any) -> Any:
    """`chosen` in the lanes whose `index` is `row`, and `other` in the rest."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(builder.icmp_signed("==", values[0], _repeated(builder, values[1])), *values[2:])

    return chosen(index, index.dtype, chosen, chosen), generate


@inline
def look_up(table: Any, index: Vector, index_room: Any, room: Any) -> Vector:
    """Each lane's entry in its own row of a table (rows, lanes); the first and the last row hold beyond.

    On common random numbers the lanes are seldom far apart, so the few rows between them are read whole.
    """
    rows = lesser(greater(index, 0), len(table) - 1)
    low, high = smallest(rows), largest(rows)
    found = load(table[low])
    if (high - low) * LANES * table.itemsize <= _MOST_BYTES_SCANNED:
        for row in range(low + 1, high + 1):
            found = where_equal(rows, row, load(table[row]), found)
    else:
        store(index_room, rows)
        for lane in range(LANES):
            room[lane] = table[np.uint32(index_room[lane]), lane]
        found = load(room)
    return found
