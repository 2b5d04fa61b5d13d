import gc
import shutil
import sys
import weakref
from pathlib import Path

import numpy as np
import pytest
from numba.core.dispatcher import Dispatcher

from pepstream.engine.compiled import kernels
from pepstream.engine.compiled.kernels import array_of, compiled_sources, make_record, record_type, source_stamp
from pepstream.engine.search import exhaustive

ENGINE = Path(kernels.__file__).parent.parent
KIND = record_type([("count", "i8"), ("inner", record_type([("masses", array_of("f8"))]))])


@pytest.mark.parametrize("masses", [None, np.zeros(4, np.float32), np.zeros((2, 2)), np.zeros(4)[::2]])
def test_a_missing_or_unfit_array_is_refused_by_name(masses):
    with pytest.raises(TypeError, match="masses must be"):
        make_record(KIND, inner={"masses": masses})


def test_a_record_keeps_its_arrays_alive():
    masses = np.zeros(4)
    record, watch = make_record(KIND, count=3, inner={"masses": masses}), weakref.ref(masses)
    del masses
    gc.collect()

    assert record["inner"]["masses"]["address"][0] == watch().ctypes.data
    assert (record["count"][0], record["inner"]["masses"]["length"][0]) == (3, 4)


def test_the_stamp_covers_every_file_that_gives_a_kernel_a_name():
    prefixes = exhaustive.__package__, "pepstream.engine.index", kernels.__package__
    used = {
        name
        for module_name, module in list(sys.modules.items())
        if module_name.startswith(prefixes)
        for function in vars(module).values()
        if isinstance(function, Dispatcher)
        for name in function.py_func.__code__.co_names
        if name.isupper() and not name.startswith("_") and name in function.py_func.__globals__
    }
    stamped = "\n".join(path.read_text(encoding="utf-8") for path in compiled_sources())
    defined = {name for line in stamped.splitlines() if " = " in line for name in line.split(" = ")[0].split(", ")}

    assert {"PROTON_DA", "XCORR_SCALE", "STOP"} <= used <= defined


@pytest.mark.parametrize(
    ("file", "compiled_in"),
    [
        ("chemistry/masses.py", True),
        ("confidence/network.py", True),
        ("index/alphabet.py", True),
        ("results.py", True),
        ("search/binning.py", True),
        ("search/kernel.py", True),
        ("settings.py", True),
        ("index/build.py", False),
    ],
)
def test_the_stamp_changes_with_what_is_compiled_in(file, compiled_in, tmp_path):
    copy = shutil.copytree(ENGINE, tmp_path / "engine", ignore=shutil.ignore_patterns("__pycache__"))
    assert source_stamp(copy) == source_stamp()

    (copy / file).write_bytes((copy / file).read_bytes() + b"CHANGED = 1\n")

    assert (source_stamp(copy) != source_stamp()) == compiled_in
