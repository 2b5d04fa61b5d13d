"""Filling batch after batch with the peptidoforms in a scan's windows of mass.

Both ways to fill a batch, from the index or from the precomputed peptidoforms, return whether more is to come.
"""

from pepstream.engine.arrays import Bytes, Ints
from pepstream.engine.chemistry.masses import PROTON_DA
from pepstream.engine.compiled.intrinsics import BLOCK_BYTES, copy_block, load_word, prefetch
from pepstream.engine.compiled.kernels import Record, elements, record_type, step, unsigned
from pepstream.engine.index.entries import REPEAT_SHIFT, SITES_SHIFT, TICKS_PER_CELL, TICKS_PER_DA, first_entry
from pepstream.engine.search.peptidoforms import (
    CELL_TICKS_SHIFT,
    COMBINATION_SHIFT,
    ENTRY_SHIFT,
    FRAME_BYTES,
    LARGEST_BYTES,
    WRITER,
    continue_writing,
    length_of,
)

BATCH_BYTES = 1 << 15
BATCH_SCORES = 1 << 13  # more than a batch of the shortest peptidoforms has, with their decoys
_GROUPS = 512  # taken from the index at a time
_MOST_WINDOWS = 9  # one for each isotope error
_LINE_BYTES = 64

# The peptidoforms that are scored together.
BATCH = record_type(
    [
        ("filled", "i8"),  # bytes of the stream
        ("count", "i8"),
        ("stream", "u1", BATCH_BYTES),
        ("start", "u2", BATCH_SCORES // 2),  # of each in the stream
        ("quick", "f4", BATCH_SCORES),  # the score of each and then its decoy's; 0 between batches
    ]
)

# Which masses are candidates for a precursor.
PRECURSOR_RULE = record_type(
    [
        ("tolerance", "f8"),
        ("in_ppm", "?"),  # or else in Da
        ("lightest_da", "f8"),
        ("heaviest_da", "f8"),
        ("isotopes", "i8"),
        ("offsets_da", "f8", _MOST_WINDOWS),  # of those isotope errors, descending
    ]
)

# A scan's windows, and how far the filling of batches has come. They ascend and do not overlap.
CURSOR = record_type(
    [
        ("windows", "i8"),
        ("window", "i8"),  # those begun
        ("position", "i8"),  # in the index, or in the precomputed stream
        ("end", "i8"),
        ("groups", "i8"),
        ("bounds", "i8", (_MOST_WINDOWS, 2)),  # in ticks: the lightest mass in a window, and the first beyond it
        ("writer", WRITER),
        ("group", "i8", _GROUPS + 1),
    ]
)


@step
def open_windows(mass_da: float, rule: Record, cursor: Record) -> float:
    """Set the cursor to the start of this precursor's windows. Return the tolerance in Da."""
    tolerance_da: float = rule.tolerance * (mass_da + PROTON_DA) * 1e-6 if rule.in_ppm else rule.tolerance
    cursor.windows = cursor.window = cursor.position = cursor.end = cursor.groups = beyond = 0
    cursor.writer.written, cursor.writer.in_group = 0, False
    for offset_da in rule.offsets_da[: rule.isotopes]:
        low_da = max(mass_da - offset_da - tolerance_da, rule.lightest_da)
        high_da = min(mass_da - offset_da + tolerance_da, rule.heaviest_da)
        if low_da <= high_da:
            first, beyond = max(beyond, int(low_da * TICKS_PER_DA)), max(beyond, int(high_da * TICKS_PER_DA) + 1)
            cursor.bounds[cursor.windows, 0], cursor.bounds[cursor.windows, 1] = first, beyond
            cursor.windows += 1
    return tolerance_da


@step
def fill_from_index(space: Record, cursor: Record, batch: Record) -> bool:
    """Make the peptidoforms from the entries."""
    cursor.writer.filled, more = 0, True
    while more and continue_writing(cursor.group[: cursor.groups], space, cursor.writer, batch.stream[:]):
        cursor.writer.written, cursor.groups = 0, _next_groups(space, cursor)
        more = cursor.groups > 0
    batch.filled = cursor.writer.filled
    return more


@step
def _next_groups(space: Record, cursor: Record) -> int:
    """Take further isomer groups from the index. Each combination of modifications shifts the windows by its mass."""
    entries, directory, combinations = elements(space.entries), elements(space.directory), elements(space.combinations)
    groups, windows = 0, cursor.windows
    while groups < _GROUPS // 2 and (cursor.position < cursor.end or cursor.window < windows * len(combinations)):
        if space.most_candidates < 0:  # interrupted; with rare sites it could be long until a batch is full
            return 0
        if cursor.position == cursor.end:
            added, bounds = combinations[cursor.window // windows]["ticks"], cursor.bounds[cursor.window % windows]
            cursor.position = first_entry(entries, directory, bounds[0] - added)
            cursor.end = first_entry(entries, directory, bounds[1] - added)
            cursor.window += 1
        choice = (cursor.window - 1) // windows
        admits, last = combinations[choice]["admits"], min(cursor.position + _GROUPS - groups, cursor.end)
        for position in range(cursor.position, last):
            prefetch(entries, position + _GROUPS)
            entry = entries[unsigned(position)]
            cursor.group[unsigned(groups)] = position << ENTRY_SHIFT | choice << COMBINATION_SHIFT
            groups += admits[unsigned(entry >> SITES_SHIFT & 255)] & ~(entry >> REPEAT_SHIFT) & 1
        cursor.position = last
    return groups


@step
def fill_from_precomputed(precomputed: Record, cursor: Record, batch: Record) -> bool:
    """Copy the peptidoforms."""
    stream, directory = elements(precomputed.stream), elements(precomputed.directory)
    at, end, filled = cursor.position, cursor.end, 0
    while at < end or cursor.window < cursor.windows:
        if at == end:
            at = _first_from(stream, directory, cursor.bounds[cursor.window, 0])
            end = _first_from(stream, directory, cursor.bounds[cursor.window, 1])
            cursor.window += 1
        free, stop = BATCH_BYTES - LARGEST_BYTES - filled, end
        if end - at > free:
            stop = at
            while stop - at < free:
                stop += FRAME_BYTES + length_of(load_word(stream, stop))
        for block in range(0, stop - at, BLOCK_BYTES):
            copy_block(batch.stream, filled + block, stream, at + block)
        at, filled = stop, filled + stop - at
        if at < end:
            break
    cursor.position, cursor.end, batch.filled = at, end, filled
    return bool(at < end or cursor.window < cursor.windows)


@step
def _first_from(stream: Bytes, directory: Ints, ticks: int) -> int:
    """Where the first peptidoform that weighs `ticks` or more begins."""
    cell = ticks // TICKS_PER_CELL
    at = directory[cell]
    while at < directory[cell + 1]:
        header = load_word(stream, at)
        if header >> CELL_TICKS_SHIFT & TICKS_PER_CELL - 1 >= ticks % TICKS_PER_CELL:
            break
        at += FRAME_BYTES + length_of(header)
    return int(at)


@step
def is_precomputed(precomputed: Record, cursor: Record) -> bool:
    cells = precomputed.directory.length
    return bool(cursor.windows and cursor.bounds[cursor.windows - 1, 1] // TICKS_PER_CELL + 1 < cells)


@step
def prefetch_cells(precomputed: Record, cursor: Record) -> None:
    for window in range(cursor.windows):
        for side in range(2):
            prefetch(elements(precomputed.directory), cursor.bounds[window, side] // TICKS_PER_CELL)


@step
def prefetch_peptidoforms(precomputed: Record, cursor: Record) -> None:
    stream, directory = elements(precomputed.stream), elements(precomputed.directory)
    for window in range(cursor.windows):
        first, last = cursor.bounds[window, 0] // TICKS_PER_CELL, cursor.bounds[window, 1] // TICKS_PER_CELL + 1
        for at in range(directory[first], min(directory[last], directory[first] + BATCH_BYTES), _LINE_BYTES):
            prefetch(stream, at)
