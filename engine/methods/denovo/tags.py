"""Sequence tags from the spectrum graph. They need no path from end to end, so an unknown modification does no harm."""

import numpy as np

from pepstream.engine.arrays import Doubles
from pepstream.engine.chemistry.masses import PROTON_DA, STANDARD_RESIDUES, WATER_DA
from pepstream.engine.chemistry.modifications import residue_masses_da, terminal_shifts_da
from pepstream.engine.errors import InputError
from pepstream.engine.methods.denovo.evidence import Evidence
from pepstream.engine.methods.shared.tags import Tag
from pepstream.engine.settings import Settings

_LETTERS = STANDARD_RESIDUES.replace("I", "")
_END_SCORE = 1.0
_ON_BEST_PATH = 1.0
_MOST_PATHS = 5000


def best_tags(
    evidence: Evidence, settings: Settings, length: int, top: int, ladder_da: Doubles | None = None
) -> list[Tag]:
    """The best paths of `length` residues. Vertices on `ladder_da`, the prefixes of a whole sequence, are favoured."""
    if not 2 <= length <= 6:
        raise InputError(f"the tag length is {length}: choose from 2 to 6")
    total_da, tolerance_da = evidence.residues_da, evidence.tolerance_da
    nterm_da, cterm_da = terminal_shifts_da(settings.fixed_mod)
    # A vertex is the residues' mass after a break. Each peak gives two: as a y ion, and as a b ion.
    as_y, as_b = evidence.mz - PROTON_DA - WATER_DA, total_da - evidence.mz + PROTON_DA
    as_b = as_b[np.abs(as_b[:, None] - as_y).min(axis=1) > tolerance_da]
    suffix_da, from_b = np.r_[as_y, as_b], np.arange(as_y.size + as_b.size) >= as_y.size
    score = evidence.at(total_da - suffix_da, suffix_da)
    if ladder_da is not None:
        score += _ON_BEST_PATH * (np.abs(total_da - suffix_da[:, None] - ladder_da).min(axis=1) <= tolerance_da)
    inside = (suffix_da > cterm_da + 50) & (suffix_da < total_da - nterm_da - 50) & (score > -1)
    suffix_da = np.r_[cterm_da, total_da - nterm_da, suffix_da[inside]]
    score, from_b = np.r_[_END_SCORE, _END_SCORE, score[inside]], np.r_[False, False, from_b[inside]]

    residue_da = residue_masses_da(settings.fixed_mod)
    masses_da = np.array([residue_da[letter] for letter in _LETTERS])
    gaps_da = suffix_da - suffix_da[:, None]
    tail, head = np.nonzero((gaps_da > masses_da.min() - 1) & (gaps_da < masses_da.max() + 1))
    pair, letter = np.nonzero(np.abs(gaps_da[tail, head, None] - masses_da) <= tolerance_da)
    tail, head = tail[pair], head[pair]
    error_da = gaps_da[tail, head] - masses_da[letter]
    gain = score[head] - 2 * (error_da / tolerance_da) ** 2
    cleaved = np.array([each in settings.enzyme.after for each in _LETTERS])[letter]
    gain += np.where(tail == 0, np.where(cleaved, 1.0, -3.0 * bool(settings.enzyme.after)), -1.0 * cleaved)

    paths, totals = np.arange(tail.size)[:, None], score[tail] + gain  # a path is a row of edges
    for _ in range(length - 1):
        row, edge = np.nonzero(head[paths[:, -1], None] == tail)
        kept = np.argsort(-(totals[row] + gain[edge]), kind="stable")[:_MOST_PATHS]
        paths, totals = np.column_stack((paths[row[kept]], edge[kept])), totals[row[kept]] + gain[edge[kept]]
    tags: list[Tag] = []
    taken: list[tuple[str, float]] = []
    for path in paths:
        vertices, stretch = np.r_[tail[path[0]], head[path]], "".join(_LETTERS[i] for i in letter[path])
        # All the peaks together place the stretch better than its first and last do.
        offsets_da = np.r_[0.0, masses_da[letter[path]].cumsum()]
        is_b = 2 * from_b[vertices].sum() > length
        low_da = float((suffix_da[vertices] - offsets_da)[from_b[vertices] == is_b].mean())
        high_da = low_da + float(offsets_da[-1])
        if any(stretch == other and abs(low_da - at_da) <= 2 * tolerance_da for other, at_da in taken):
            continue
        taken.append((stretch, low_da))
        if is_b:
            low_mz, high_mz = total_da - high_da + PROTON_DA, total_da - low_da + PROTON_DA
            tags.append(Tag(evidence.mass_da, max(low_mz, PROTON_DA / 2), stretch[::-1], high_mz, "b"))
        else:
            tags.append(Tag(evidence.mass_da, low_da + WATER_DA + PROTON_DA, stretch, high_da + WATER_DA + PROTON_DA))
        if len(tags) >= top:
            break
    return tags
