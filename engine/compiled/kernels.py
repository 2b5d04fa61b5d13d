"""How the numba kernels of the index and the search are compiled.

They allocate nothing, so they are compiled without numba's reference counting. What they need comes in a few numpy
records, which name their values and cost less to pass than many arrays.
"""

import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array
from numpy.typing import DTypeLike, NDArray

Function = TypeVar("Function", bound=Callable[..., Any])
Record = Any  # one element of a structured array; in a kernel its fields are attributes
Records = NDArray[np.void]  # Python passes even a single record as an array, which numba unpacks far quicker

unsigned: Any = np.uint64  # an unsigned index spares the test for counting from the end

_ENGINE = Path(__file__).parent.parent
_COMPILED_CODE = re.compile(rb"^@(\w*step|kernel|intrinsic)\b", re.MULTILINE)
_ENGINE_IMPORT = re.compile(rb"^from pepstream\.engine\.([\w.]+) import", re.MULTILINE)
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


@step
def mixed(state: int, value: int) -> int:
    """One round of a 64-bit hash. The arithmetic is unsigned because the compiler assumes signed never overflows."""
    return int(np.int64((unsigned(state) + unsigned(value)) * unsigned(0x5851F42D4C957F2D)))


def record_type(fields: list[tuple[Any, ...]]) -> np.dtype[np.void]:
    """A structured type for kernels.

    numba keeps a cached kernel when only a step or a constant in another file has changed. It does look at argument
    types, so each record has an unused field named after the content of all such files.
    """
    return np.dtype([*fields, (_SOURCE_STAMP, "u1")], align=True)


def array_of(element: DTypeLike) -> np.dtype[np.void]:
    """The type of a field that refers to an array of any length. Kernels read it with `elements`."""
    return np.dtype([("address", np.uintp), ("length", np.intp), ("element", element)], align=True)


class _Owner(np.ndarray):
    """A record that keeps alive the arrays that it refers to."""

    arrays: list[np.ndarray]


def make_record(kind: np.dtype[np.void], into: Records | None = None, /, **values: Any) -> Records:
    """One record with these values, and zeros elsewhere. Kernels check nothing, so each array is checked here.

    The value of a nested record may be a dict. `into` is zeroed memory to use.
    """
    record = (np.zeros(1, kind) if into is None else into).view(_Owner)
    record.arrays = []
    _fill(record, values, record.arrays)
    return record


def _fill(record: np.ndarray, values: dict[str, Any], arrays: list[np.ndarray]) -> None:
    for name in {*(record.dtype.names or ()), *values}:
        field, value = record[name], values.get(name)
        if field.dtype.names == ("address", "length", "element"):
            element = field.dtype["element"]
            if not isinstance(value, np.ndarray) or value.dtype != element or value.ndim != 1:
                raise TypeError(f"{name} must be a one-dimensional array of {element}")
            if not value.flags.c_contiguous:
                raise TypeError(f"{name} must be contiguous")
            field["address"], field["length"] = value.ctypes.data, len(value)
            arrays.append(value)
        elif field.dtype.names and not isinstance(value, np.ndarray):
            _fill(field, value or {}, arrays)
        elif value is not None:
            field[...] = value


@intrinsic
def elements(_typing: Any, field: Any) -> Any:
    """The array that a field of type `array_of` refers to."""
    kind = numba.types.Array(field.typeof("element"), 1, "C")

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        address, length = (
            builder.load(cgutils.get_record_member(builder, arguments[0], field.offset(name), cgutils.intp_t))
            for name in ("address", "length")
        )
        array, element = context.make_array(kind)(context, builder), context.get_data_type(kind.dtype)
        size = cgutils.intp_t(context.get_abi_sizeof(element))
        populate_array(array, builder.inttoptr(address, element.as_pointer()), [length], [size], size, None)
        return array._getvalue()

    return kind(field), generate


def compiled_sources(engine: Path = _ENGINE) -> list[Path]:
    """The files with compiled code, and all that they import, directly or not: their constants are compiled in."""
    found = [path for path in engine.rglob("*.py") if _COMPILED_CODE.search(path.read_bytes())]
    for path in found:  # it grows meanwhile
        for module in _ENGINE_IMPORT.findall(path.read_bytes()):
            place = engine.joinpath(*module.decode().split("."))
            files = (place.with_suffix(".py"), place / "__init__.py")
            found += [file for file in files if file not in found and file.exists()]
    return sorted(found)


def source_stamp(engine: Path = _ENGINE) -> str:
    """A name that changes with any of `compiled_sources`."""
    return f"source_{zlib.crc32(b''.join(path.read_bytes() for path in compiled_sources(engine))):x}"


_SOURCE_STAMP = source_stamp()
