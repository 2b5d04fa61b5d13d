"""Filling batch after batch with the forms in a scan's windows of mass.

A window is a row of two numbers in ticks: the lightest mass in it, and the first beyond it. Windows ascend and do not
overlap. Both ways to fill a batch return whether more is to come.
"""

from pepstream.engine.arrays import Bytes, Ints
from pepstream.engine.compiled.intrinsics import BLOCK_BYTES, copy_block, load_word, prefetch
from pepstream.engine.compiled.kernels import Record, Records, step, unsigned
from pepstream.engine.index.entries import REPEAT_SHIFT, SITES_SHIFT, TICKS_PER_CELL, first_entry
from pepstream.engine.search.forms import (
    CELL_TICKS_SHIFT,
    COMBINATION_SHIFT,
    ENTRY_SHIFT,
    FRAME_BYTES,
    ROOMIEST_BYTES,
    length_of,
    write_forms,
)
from pepstream.engine.search.workspace import BATCH_BYTES, PICKS

_LINE_BYTES = 64


@step
def make_forms(
    combinations: Records, entries: Ints, directory: Ints, text: Bytes, alphabets: Records, works: Records
) -> bool:
    """Fill the batch from the index. Each combination of modifications shifts the windows by its mass."""
    work: Record = works[0]
    work.filled = 0
    while write_forms(work.pick[: work.picks], combinations, entries, text, alphabets, works, work.batch[:]):
        picks = work.written = 0
        while picks < PICKS // 2 and (work.position < work.end or work.window < work.windows * len(combinations)):
            if work.position == work.end:
                added, bounds = (
                    combinations[work.window // work.windows]["ticks"],
                    work.bounds[work.window % work.windows],
                )
                work.position = first_entry(entries, directory, bounds[0] - added)
                work.end = first_entry(entries, directory, bounds[1] - added)
                work.window += 1
            choice = (work.window - 1) // work.windows
            admits, last = combinations[choice]["admits"], min(work.position + PICKS - picks, work.end)
            for position in range(work.position, last):
                prefetch(entries, position + PICKS)
                entry = entries[unsigned(position)]
                work.pick[unsigned(picks)] = position << ENTRY_SHIFT | choice << COMBINATION_SHIFT
                picks += admits[unsigned(entry >> SITES_SHIFT & 255)] & ~(entry >> REPEAT_SHIFT) & 1
            work.position = last
        work.picks = picks
        if not picks:
            return False
    return True


@step
def copy_forms(stream: Bytes, directory: Ints, work: Record) -> bool:
    """Fill the batch from a listing."""
    at, end, filled = work.position, work.end, 0
    while at < end or work.window < work.windows:
        if at == end:
            at = _first_form(stream, directory, work.bounds[work.window, 0])
            end = _first_form(stream, directory, work.bounds[work.window, 1])
            work.window += 1
        room, stop = BATCH_BYTES - ROOMIEST_BYTES - filled, end
        if end - at > room:
            stop = at
            while stop - at < room:
                stop += FRAME_BYTES + length_of(load_word(stream, stop))
        for block in range(0, stop - at, BLOCK_BYTES):
            copy_block(work.batch, filled + block, stream, at + block)
        at, filled = stop, filled + stop - at
        if at < end:
            break
    work.position, work.end, work.filled = at, end, filled
    return bool(at < end or work.window < work.windows)


@step
def _first_form(stream: Bytes, directory: Ints, ticks: int) -> int:
    """Where the first form that weighs `ticks` or more begins."""
    cell = ticks // TICKS_PER_CELL
    at = directory[cell]
    while at < directory[cell + 1]:
        header = load_word(stream, at)
        if header >> CELL_TICKS_SHIFT & TICKS_PER_CELL - 1 >= ticks % TICKS_PER_CELL:
            break
        at += FRAME_BYTES + length_of(header)
    return int(at)


@step
def is_listed(directory: Ints, work: Record) -> bool:
    return bool(work.windows and work.bounds[work.windows - 1, 1] // TICKS_PER_CELL + 1 < len(directory))


@step
def prefetch_cells(directory: Ints, work: Record) -> None:
    for window in range(work.windows):
        for side in range(2):
            prefetch(directory, work.bounds[window, side] // TICKS_PER_CELL)


@step
def prefetch_forms(stream: Bytes, directory: Ints, work: Record) -> None:
    for window in range(work.windows):
        first, last = work.bounds[window, 0] // TICKS_PER_CELL, work.bounds[window, 1] // TICKS_PER_CELL + 1
        for at in range(directory[first], min(directory[last], directory[first] + BATCH_BYTES), _LINE_BYTES):
            prefetch(stream, at)
