"""The candidates' side of XCorr.

Every form is scored quickly, together with its decoy, and there a bin that two ions share counts twice. The few that
could be among the best are scored again, with each bin counted once.
"""

import numpy as np

from pepstream.engine.arrays import Floats
from pepstream.engine.compiled.intrinsics import load_word
from pepstream.engine.compiled.kernels import Record, mixed, step, unsigned
from pepstream.engine.search.forms import HEADER_BYTES, combination_of, entry_of, length_of
from pepstream.engine.search.workspace import BATCH_SCORES, RANKS

# A contender is a quick score, cut to a whole number, above its place in the batch: the greatest also names its form.
_SETTLED = -(2**31)
_POINT = unsigned(32)  # of the fixed-point sums


@step
def score_batch(scoring: Record, table: Floats, work: Record) -> None:
    """Score the batch's forms and their decoys quickly."""
    for ladder in range(unsigned(work.ladders)):
        _add_ladder(ladder, scoring, table, work)


@step
def _add_ladder(ladder: int, scoring: Record, table: Floats, work: Record) -> None:
    """Add what one ladder's ions earn to the quick scores. This is the hottest loop.

    A decoy is the form with its body, all residues but the anchor, reversed. Running sums over the body from both
    ends therefore give the ions of both: what is a b ion for one is, with the anchor added, a y ion for the other.
    """
    steps, free, anchored = scoring.step[ladder], scoring.free_origin[ladder], scoring.anchored_origin[ladder]
    batch, filled, at, k = work.batch, unsigned(work.filled), unsigned(0), unsigned(0)
    while at < filled:
        first = at + unsigned(HEADER_BYTES)
        anchor = first + unsigned(length_of(load_word(batch, at)))
        target, decoy = work.quick[k], work.quick[k + unsigned(1)]
        target_b = decoy_b = unsigned(free + steps[batch[first]])
        target_y = decoy_y = unsigned(anchored + steps[batch[anchor]] + steps[batch[anchor + unsigned(1)]])
        ahead, behind = first + unsigned(1), anchor - unsigned(1)
        while behind > first:
            target_ion, decoy_ion = table[target_y >> _POINT], table[decoy_y >> _POINT]
            forward, backward = unsigned(steps[batch[ahead]]), unsigned(steps[batch[behind]])
            target_b, decoy_y = target_b + forward, decoy_y + forward
            decoy_b, target_y = decoy_b + backward, target_y + backward
            target += target_ion + table[target_b >> _POINT]
            decoy += decoy_ion + table[decoy_b >> _POINT]
            ahead, behind = ahead + unsigned(1), behind - unsigned(1)
        work.start[k >> unsigned(1)], work.quick[k], work.quick[k + unsigned(1)] = at, target, decoy
        at, k = anchor + unsigned(2), k + unsigned(2)
    work.forms = k >> unsigned(1)


@step
def rank_batch(alphabet: Record, scoring: Record, table: Floats, work: Record) -> None:
    """Let the batch's forms challenge the best so far. The strongest goes first, so the bar rises soonest."""
    work.candidates += 2 * work.forms
    for i in range(unsigned(2 * work.forms)):
        work.contender[i] = np.int32(work.quick[i]) * BATCH_SCORES + int(i)
    while True:
        strongest = np.int32(_SETTLED)
        for i in range(unsigned(2 * work.forms)):
            strongest = max(strongest, work.contender[i])
        if strongest == _SETTLED or strongest // BATCH_SCORES + 1 < _bar(work):
            return
        k = strongest % BATCH_SCORES
        work.contender[k] = _SETTLED
        at, decoy, place = int(work.start[k >> 1]), k & 1, work.order[RANKS]
        header = load_word(work.batch, at)
        length, fingerprint = length_of(header), 1
        for i in range(length + 2):
            code = work.batch[unsigned(at + HEADER_BYTES + (length - i if decoy and 0 < i < length else i))]
            work.top_form[place, i] = code
            fingerprint = mixed(fingerprint, alphabet.same[code])
        work.top_length[place], work.top_decoy[place], work.top_hash[place] = length, decoy, fingerprint
        work.top_entry[place], work.top_combination[place] = entry_of(header), combination_of(header)
        work.top_score[place] = _exact_score(place, scoring, table, work)
        _challenge(place, work)


@step
def _bar(work: Record) -> float:
    """The quick score below which a form is passed over.

    Counting a bin twice mostly raises a score. It lowers it by no more than the background in that bin, which
    `slack` allows for.
    """
    return float(work.top_score[work.order[RANKS - 1]] - work.slack)


@step
def _exact_score(place: int, scoring: Record, table: Floats, work: Record) -> float:
    """Each bin is emptied as it is read, and all are put back afterwards."""
    form, length = work.top_form[place], work.top_length[place]
    total, claimed = 0.0, unsigned(0)
    for ladder in range(work.ladders):
        steps = scoring.step[ladder]
        free = scoring.free_origin[ladder] + steps[form[0]]
        anchored = scoring.anchored_origin[ladder] + steps[form[length + 1]]
        for i in range(1, length):
            free += steps[form[unsigned(i)]]
            anchored += steps[form[unsigned(length + 1 - i)]]
            for ion in (free, anchored):
                at = unsigned(ion) >> _POINT
                work.claimed_bin[claimed], work.claimed_value[claimed] = at, table[at]
                total += table[at]
                table[at] = 0
                claimed += unsigned(1)
    while claimed:
        claimed -= unsigned(1)
        table[unsigned(work.claimed_bin[claimed])] = work.claimed_value[claimed]
    return total


@step
def _challenge(new: int, work: Record) -> None:
    """Move the candidate in the spare place up `order` as far as it deserves. A peptide holds one rank at most."""
    rank = RANKS
    for held in range(RANKS):
        old = work.order[held]
        same_peptide = work.top_entry[old] == work.top_entry[new] and work.top_decoy[old] == work.top_decoy[new]
        if same_peptide or work.top_hash[old] == work.top_hash[new]:
            if not _beats(new, old, work):
                return
            work.order[held], work.order[RANKS], rank = new, old, held
            break
    while rank > 0 and _beats(new, work.order[rank - 1], work):
        work.order[rank], work.order[rank - 1] = work.order[rank - 1], new
        rank -= 1


@step
def _beats(new: int, old: int, work: Record) -> bool:
    """A decoy that spells a target is that target. Other ties go by hash, which favours neither."""
    if work.top_hash[new] == work.top_hash[old]:
        return bool(work.top_decoy[new] < work.top_decoy[old])
    lead = work.top_score[new] - work.top_score[old]
    return bool(lead > 1e-6 or (lead > -1e-6 and work.top_hash[new] > work.top_hash[old]))


@step
def shuffle_batch(work: Record, state: int) -> int:
    """Shuffle each form's body, and return the generator's new state."""
    for k in range(work.forms):
        form = work.batch[work.start[k] + HEADER_BYTES :]
        for i in range(2, length_of(load_word(work.batch, work.start[k]))):
            state = mixed(state, 1)
            j = unsigned(1 + ((state >> 32 & 0xFFFFFFFF) * i >> 32))
            form[unsigned(i)], form[j] = form[j], form[unsigned(i)]
    return state
