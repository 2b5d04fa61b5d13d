"""How the numba kernels of the index and the search are compiled.

They allocate nothing, so they are compiled without numba's reference counting. What they need comes in a few numpy
records, which cost less to pass than many arrays.
"""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

Function = TypeVar("Function", bound=Callable[..., Any])
Record = Any  # one element of a structured array; in a kernel its fields are attributes
Records = NDArray[np.void]  # Python passes even a single record as an array, which numba unpacks far quicker

unsigned: Any = np.uint64  # an unsigned index spares the test for counting from the end

_OPTIONS = {"nogil": True, "_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep the code on disk if there is a place for it."""
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # no folder is writable
        return cast(Function, numba.njit(**_OPTIONS)(function))


def step(function: Function) -> Function:
    """Compile a function that only kernels call."""
    compiled = numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)
    # numba would compile it once more for each constant passed to it, such as a counter's first value.
    template = compiled.get_call_template
    compiled.get_call_template = lambda args, keywords: template(tuple(map(numba.types.unliteral, args)), keywords)
    return cast(Function, compiled)


def record_type(fields: list[tuple[Any, ...]]) -> np.dtype[np.void]:
    """A structured type for kernels.

    numba keeps a cached kernel when only a step in another file has changed. It does look at argument types, so
    each carries an unused field named after the content of the kernels' files.
    """
    return np.dtype([*fields, (_SOURCE_STAMP, "u1")], align=True)


@step
def mixed(state: int, value: int) -> int:
    """One round of a 64-bit hash. The arithmetic is unsigned because the compiler assumes signed never overflows."""
    return int(np.int64((unsigned(state) + unsigned(value)) * unsigned(0x5851F42D4C957F2D)))


@intrinsic
def prefetch(_typing: Any, array: Any, position: Any) -> Any:
    """Start loading `array[position]` into the cache. It never faults."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, *map(cgutils.int32_t, (0, 3, 1))])  # read, keep close, data
        return context.get_dummy_value()

    return numba.void(array, position), generate


@intrinsic
def copy_block(_typing: Any, target: Any, source: Any, position: Any) -> Any:
    """Copy 32 bytes from `source[position:]` to the start of `target`, as one vector."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        to, start = (context.make_array(signature.args[i])(context, builder, arguments[i]).data for i in (0, 1))
        cgutils.raw_memcpy(builder, to, builder.gep(start, [arguments[2]]), cgutils.intp_t(32), 1)
        return context.get_dummy_value()

    return numba.void(target, source, position), generate


def _source_stamp() -> str:
    here = Path(__file__)
    texts = [
        path.read_bytes() for path in sorted([here, *here.parent.glob("index/*.py"), *here.parent.glob("search/*.py")])
    ]
    return f"source_{zlib.crc32(b''.join(text for text in texts if b'@step' in text)):x}"


_SOURCE_STAMP = _source_stamp()
