"""The candidates' side of XCorr.

Every form is scored quickly, together with its decoy, and there a bin that two ions share counts twice. The few that
could be among the best are scored again, with each bin counted once.
"""

import numpy as np

from pepstream.engine.arrays import Floats
from pepstream.engine.kernels import Record, mixed, step, unsigned
from pepstream.engine.search.workspace import RANKS


@step
def score_batch(scoring: Record, table: Floats, work: Record) -> None:
    """Score the batch's forms and their decoys quickly, and add the scores to the moments.

    A decoy is the form with its body, all residues but the anchor, reversed. Running sums over the body from both
    ends therefore give the ions of both: what is a b ion for one is, with the anchor added, a y ion for the other.
    """
    for k in range(work.filled):
        work.score[k, 0] = work.score[k, 1] = 0
    for ladder in range(work.ladders):
        steps = scoring.step[ladder]
        for k in range(work.filled):
            form, length = work.form[k], unsigned(work.length[k])
            free = scoring.free_origin[ladder] + steps[form[0]]
            anchored = scoring.anchored_origin[ladder] + steps[form[length]] + steps[form[length + unsigned(1)]]
            forward = backward = 0
            target = decoy = np.float32(0)
            for i in range(unsigned(1), length):
                target_ion = table[unsigned(anchored + backward) >> unsigned(32)]
                decoy_ion = table[unsigned(anchored + forward) >> unsigned(32)]
                forward += steps[form[i]]
                backward += steps[form[length - i]]
                target += target_ion + table[unsigned(free + forward) >> unsigned(32)]
                decoy += decoy_ion + table[unsigned(free + backward) >> unsigned(32)]
            work.score[k, 0] += target
            work.score[k, 1] += decoy
    total, squares, cubes, highest = work.sum, work.squares, work.cubes, work.highest
    for k in range(work.filled):
        one, other = np.float64(work.score[k, 0]), np.float64(work.score[k, 1])
        total += one + other
        squares += one * one + other * other
        cubes += one * one * one + other * other * other
        highest = max(highest, max(one, other))
    work.sum, work.squares, work.cubes, work.highest = total, squares, cubes, highest
    work.scores += 2 * work.filled


@step
def rank_batch(alphabet: Record, scoring: Record, table: Floats, work: Record) -> None:
    """Let the batch's forms challenge the best so far."""
    work.candidates += 2 * work.filled
    bar = _bar(work)
    for k in range(work.filled):
        if max(work.score[k, 0], work.score[k, 1]) < bar:
            continue
        for decoy in range(2):
            if work.score[k, decoy] >= bar:
                place, length = work.order[RANKS], work.length[k]
                fingerprint = 1
                for i in range(length + 2):
                    code = work.form[k, length - i if decoy and 0 < i < length else i]
                    work.top_form[place, i] = code
                    fingerprint = mixed(fingerprint, alphabet.same[code])
                work.top_length[place], work.top_decoy[place], work.top_hash[place] = length, decoy, fingerprint
                work.top_entry[place], work.top_combination[place] = work.entry[k], work.combination[k]
                work.top_score[place] = _exact_score(place, scoring, table, work)
                _challenge(place, work)
                bar = _bar(work)


@step
def _bar(work: Record) -> float:
    """The quick score below which a form is passed over.

    Counting a bin twice mostly raises a score. It lowers it by no more than the background in that bin, which
    `slack` allows for in the race for the first place.
    """
    return float(min(work.top_score[work.order[RANKS - 1]], work.top_score[work.order[0]] - work.slack))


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
                at = unsigned(ion) >> unsigned(32)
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
    for k in range(work.filled):
        form = work.form[k]
        for i in range(2, work.length[k]):
            state = mixed(state, 1)
            j = unsigned(1 + ((state >> 32 & 0xFFFFFFFF) * i >> 32))
            form[unsigned(i)], form[j] = form[j], form[unsigned(i)]
    return state
