"""How the numba kernels of the index and the search are compiled.

They allocate nothing, so they are compiled without numba's reference counting. What they need comes in a few numpy
records, which cost less to pass than many arrays.
"""

import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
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


def step(function: Function, **options: Any) -> Function:
    """Compile a function that only kernels call."""
    compiled = numba.njit(no_cpython_wrapper=True, **_OPTIONS, **options)(function)
    # numba would compile it once more for each constant passed to it, such as a counter's first value.
    template = compiled.get_call_template
    compiled.get_call_template = lambda args, keywords: template(tuple(map(numba.types.unliteral, args)), keywords)
    return cast(Function, compiled)


def inlined_step(function: Function) -> Function:
    """A step in a hot loop. A call would pass each array as seven words."""
    return step(function, forceinline=True)


def summing_step(function: Function) -> Function:
    """A step that may add up its numbers in any order, and so in vectors."""
    return step(function, fastmath={"reassoc", "nsz"})


def unchecked(function: Any, *examples: Any) -> Callable[..., Any]:
    """A kernel compiled for arguments like these, to be called without numba's slow look at their types."""
    return cast(Callable[..., Any], function.compile(tuple(map(numba.typeof, examples))))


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


def _source_stamp() -> str:
    engine = Path(__file__).parent.parent
    paths = [path for folder in ("compiled", "index", "search") for path in engine.glob(f"{folder}/*.py")]
    texts = [text for path in sorted(paths) if re.search(rb"@\w*step|@intrinsic", text := path.read_bytes())]
    return f"source_{zlib.crc32(b''.join(texts)):x}"


_SOURCE_STAMP = _source_stamp()
