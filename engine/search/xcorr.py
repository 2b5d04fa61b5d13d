"""The candidates' side of XCorr.

Every peptidoform is scored quickly, together with its decoy, and there a bin that two ions share counts twice. The
few that could be among the best are scored again, with each bin counted once.
"""

import numpy as np

from pepstream.engine.arrays import Floats
from pepstream.engine.compiled.intrinsics import load_word, opaque
from pepstream.engine.compiled.kernels import Record, mixed, record_type, step, unsigned
from pepstream.engine.search.candidates import BATCH_SCORES
from pepstream.engine.search.peptidoforms import HEADER_BYTES, combination_of, entry_of, length_of
from pepstream.engine.search.spectrum import MOST_LADDERS
from pepstream.engine.settings import LONGEST_PEPTIDE

RANKS = 5
ROW_BYTES = 64  # for a peptidoform's codes
_NO_SCORE = -1e30
_SETTLED = -(2**31)
_MOST_IONS = 2 * MOST_LADDERS * LONGEST_PEPTIDE

# The best candidates so far, each in a slot, and one more slot for a challenger.
RANKING = record_type(
    [
        ("ladders", "i8"),  # that this scan is scored with
        ("slack", "f8"),  # see `_bar`
        ("candidates", "i8"),
        ("ranked", "i8"),  # how many score above 0, once all are scored
        ("order", "i8", RANKS + 1),  # the slots, best first
        ("score", "f8", RANKS + 1),
        ("length", "i8", RANKS + 1),
        ("entry", "i8", RANKS + 1),
        ("combination", "i8", RANKS + 1),
        ("decoy", "i8", RANKS + 1),
        ("hash", "i8", RANKS + 1),
        ("codes", "u1", (RANKS + 1, ROW_BYTES)),
        ("claimed_bin", "i8", _MOST_IONS),
        ("claimed_value", "f4", _MOST_IONS),
        # A quick score, cut to a whole number, above its place in the batch: the greatest also names its candidate.
        ("contender", "i4", BATCH_SCORES),
    ]
)


@step
def start_ranking(ladders: int, deepest_background: float, ranking: Record) -> None:
    ranking.ladders, ranking.slack, ranking.candidates = ladders, 4 * ladders * deepest_background, 0
    for slot in range(RANKS + 1):
        ranking.order[slot] = slot
        ranking.score[slot], ranking.entry[slot], ranking.hash[slot] = _NO_SCORE, -1, 0


@step
def score_batch(ladders: int, scoring: Record, table: Floats, batch: Record) -> None:
    """Score the batch's peptidoforms and their decoys quickly."""
    for ladder in range(unsigned(ladders)):
        _add_ladder(ladder, scoring, table, batch)


@step
def _add_ladder(ladder: int, scoring: Record, table: Floats, batch: Record) -> None:
    """Add what one ladder's ions earn to the quick scores. This is the hottest loop.

    A decoy is the target with its body, all residues but the anchor, reversed. Running sums over the body from both
    ends therefore give the ions of both: what is a b ion for one is, with the anchor added, a y ion for the other.
    """
    steps, free, anchored = scoring.step[ladder], scoring.free_origin[ladder], scoring.anchored_origin[ladder]
    stream, filled, at, k = batch.stream, unsigned(batch.filled), unsigned(0), unsigned(0)
    one, point = unsigned(1), opaque(unsigned(32))  # x86 can shift by a register without a copy, but not by a constant
    while at < filled:
        first = at + unsigned(HEADER_BYTES)
        anchor = first + unsigned(length_of(load_word(stream, at)))
        target, decoy = batch.quick[k], batch.quick[k + one]
        target_b = decoy_b = unsigned(free + steps[stream[first]])
        b_to_y = opaque(unsigned(anchored + steps[stream[anchor]] + steps[stream[anchor + one]]) - target_b)
        ahead, behind = first + one, anchor - one
        while True:  # a body has at least two residues
            target_y, decoy_y = table[(decoy_b + b_to_y) >> point], table[(target_b + b_to_y) >> point]
            target_b += unsigned(steps[stream[ahead]])
            decoy_b += unsigned(steps[stream[behind]])
            target += target_y + table[target_b >> point]
            decoy += decoy_y + table[decoy_b >> point]
            ahead, behind = opaque(ahead + one), opaque(behind - one)
            if ahead >= anchor:
                break
        batch.start[k >> one], batch.quick[k], batch.quick[k + one] = at, target, decoy
        at, k = anchor + unsigned(2), k + unsigned(2)
    batch.count = k >> one


@step
def rank_batch(alphabet: Record, scoring: Record, table: Floats, batch: Record, ranking: Record) -> None:
    """Let the batch's candidates challenge the best so far. The strongest goes first, so the bar rises soonest."""
    candidates = unsigned(2 * batch.count)
    ranking.candidates += 2 * batch.count
    for i in range(candidates):
        ranking.contender[i] = np.int32(batch.quick[i]) * BATCH_SCORES + int(i)
    while True:
        strongest = np.int32(_SETTLED)
        for i in range(candidates):
            strongest = max(strongest, ranking.contender[i])
        if strongest == _SETTLED or strongest // BATCH_SCORES + 1 < _bar(ranking):
            return
        k = strongest % BATCH_SCORES
        ranking.contender[k] = _SETTLED
        at, decoy, slot = int(batch.start[k >> 1]), k & 1, ranking.order[RANKS]
        header = load_word(batch.stream, at)
        length, fingerprint = length_of(header), 1
        for i in range(length + 2):
            code = batch.stream[unsigned(at + HEADER_BYTES + (length - i if decoy and 0 < i < length else i))]
            ranking.codes[slot, i] = code
            fingerprint = mixed(fingerprint, alphabet.same[code])
        ranking.length[slot], ranking.decoy[slot], ranking.hash[slot] = length, decoy, fingerprint
        ranking.entry[slot], ranking.combination[slot] = entry_of(header), combination_of(header)
        ranking.score[slot] = _exact_score(slot, scoring, table, ranking)
        _challenge(slot, ranking)


@step
def _bar(ranking: Record) -> float:
    """The quick score below which a candidate is passed over.

    Counting a bin twice mostly raises a score. It lowers it by no more than the background in that bin, which
    `slack` allows for.
    """
    return float(ranking.score[ranking.order[RANKS - 1]] - ranking.slack)


@step
def _exact_score(slot: int, scoring: Record, table: Floats, ranking: Record) -> float:
    """Each bin is emptied as it is read, and all are put back afterwards."""
    codes, length = ranking.codes[slot], ranking.length[slot]
    total, claimed = 0.0, unsigned(0)
    for ladder in range(ranking.ladders):
        steps = scoring.step[ladder]
        free = scoring.free_origin[ladder] + steps[codes[0]]
        anchored = scoring.anchored_origin[ladder] + steps[codes[length + 1]]
        for i in range(1, length):
            free += steps[codes[unsigned(i)]]
            anchored += steps[codes[unsigned(length + 1 - i)]]
            for ion in (free, anchored):
                at = unsigned(ion) >> unsigned(32)
                ranking.claimed_bin[claimed], ranking.claimed_value[claimed] = at, table[at]
                total += table[at]
                table[at] = 0
                claimed += unsigned(1)
    while claimed:
        claimed -= unsigned(1)
        table[unsigned(ranking.claimed_bin[claimed])] = ranking.claimed_value[claimed]
    return total


@step
def _challenge(new: int, ranking: Record) -> None:
    """Move the candidate in the spare slot up `order` as far as it deserves. A peptide holds one rank at most."""
    rank = RANKS
    for held in range(RANKS):
        old = ranking.order[held]
        same_peptide = ranking.entry[old] == ranking.entry[new] and ranking.decoy[old] == ranking.decoy[new]
        if same_peptide or ranking.hash[old] == ranking.hash[new]:
            if not _beats(new, old, ranking):
                return
            ranking.order[held], ranking.order[RANKS], rank = new, old, held
            break
    while rank > 0 and _beats(new, ranking.order[rank - 1], ranking):
        ranking.order[rank], ranking.order[rank - 1] = ranking.order[rank - 1], new
        rank -= 1


@step
def _beats(new: int, old: int, ranking: Record) -> bool:
    """A decoy that spells a target is that target. Other ties go by hash, which favours neither."""
    if ranking.hash[new] == ranking.hash[old]:
        return bool(ranking.decoy[new] < ranking.decoy[old])
    lead = ranking.score[new] - ranking.score[old]
    return bool(lead > 1e-6 or (lead > -1e-6 and ranking.hash[new] > ranking.hash[old]))
