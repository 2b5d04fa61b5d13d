"""The enzyme, from where confident peptides begin and end in their proteins."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pepstream.engine.chemistry.enzymes import ENZYMES, Enzyme, parse_enzyme
from pepstream.engine.chemistry.peptide import fold_isoleucine
from pepstream.engine.database.proteome import Proteome
from pepstream.engine.inspection.changes import Change, enzyme
from pepstream.engine.results import Match
from pepstream.engine.settings import Settings

# Glu-C in ammonium bicarbonate cuts only after E, and chymotrypsin cuts after L too.
_OTHER_RULES = (
    "[E]|{P}",
    "[FLWY]|{P}",
    "[X]|[KR]",
    "[X]|[DE]",
    "trypsin+glu-c",
    "trypsin+asp-n",
    "trypsin+chymotrypsin",
)
_CANDIDATES = [*(each for each in ENZYMES.values() if each.specific_ends), *map(parse_enzyme, _OTHER_RULES)]
_FEWEST_PEPTIDES = 8
_BY_CHANCE = 1e-5  # at most, that so many peptides of a wider rule end at the sites of a narrower one
_MOST = 0.9  # of the peptides: an enzyme that explains so many is the one


@dataclass(frozen=True)
class _Cut:
    """A peptide, and the residues before and after each place where it stands."""

    peptide: str
    neighbours: list[tuple[str, str]]

    def specific_ends(self, rule: Enzyme) -> int:
        first, last = self.peptide[0], self.peptide[-1]
        return max(
            (before == "*" or rule.cuts(before, first)) + (after == "*" or rule.cuts(last, after))
            for before, after in self.neighbours
        )


def enzyme_changes(matches: Iterable[Match], proteome: Proteome, settings: Settings) -> Iterator[Change]:
    """The enzymes that may explain these matches better than that of the settings."""
    cuts = [_cut(match, proteome) for match in {each.peptide: each for each in matches}.values()]
    if len(cuts) < _FEWEST_PEPTIDES:
        return
    own = settings.enzyme
    if (whole := sum(("*", "*") in each.neighbours for each in cuts)) > len(cuts) / 2:  # any enzyme explains those
        sign = f"the database lists {whole} of {len(cuts)} peptides as entries of their own"
        yield replace(_no_enzyme(cuts, sign), least_gain=0.02)
        return
    if (searched := _share(cuts, own, own.specific_ends, settings.missed_cleavages)) > 0.96 and _is_used_fully(
        cuts, own
    ):
        return
    shares = {each: _share(cuts, each, 2) for each in _CANDIDATES}
    # Of the rules that explain about as much as the best, that with the fewest sites says the most.
    best = min((each for each in shares if shares[each] >= max(shares.values()) - 0.04), key=_sites)
    sign = f"{shares[best]:.0%} of {len(cuts)} peptides are cut so at both ends"
    if shares[best] >= 0.5:
        found = enzyme(best.name, sign, **_missed(cuts, best))
        narrower = _sites(best) / _sites(own)
        if shares[best] >= _MOST and narrower < 0.7 and narrower ** (shares[best] * len(cuts)) < _BY_CHANCE:
            yield replace(found, least_gain=-0.02)
        elif shares[best] > searched + 0.04 or not own.specific_ends:
            yield found
    if max(shares[best], searched * bool(own.specific_ends)) >= _MOST:
        return
    # Peptides of HLA may all end in K or R, but they begin anywhere.
    halves = [each for each in _CANDIDATES if _share(cuts, each, 1) >= _MOST and _share_of_starts(cuts, each) >= 0.3]
    if (rule := min(halves, key=_sites, default=None)) and _sites(rule) <= 4:
        sign = f"{_share(cuts, rule, 1):.0%} of {len(cuts)} peptides are cut so at one end or both"
        yield enzyme(f"semi-{rule.name}", sign)
    else:
        yield _no_enzyme(cuts, f"no enzyme explains over {shares[best]:.0%} of {len(cuts)} peptides")


def _is_used_fully(cuts: Sequence[_Cut], rule: Enzyme) -> bool:
    """Whether each residue that it cuts after ends a good part of the peptides, so that no narrower rule will do."""
    ends = [each.peptide[-1] for each in cuts]
    return (
        rule.specific_ends == 2 and not rule.before and all(ends.count(each) > 0.1 * len(ends) for each in rule.after)
    )


def _no_enzyme(cuts: Sequence[_Cut], sign: str) -> Change:
    low, high = np.quantile([len(each.peptide) for each in cuts], [0.02, 0.97])
    sign += f", which have {low:.0f} to {high:.0f} residues"
    if low >= 8 and high <= 15:  # as those of HLA class I, which are often singly charged
        return enzyme("none", sign, length=(8, 15), charges=(1, 2, 3))
    return enzyme("none", sign, length=(7 if low < 9 else 9, 25 if high < 24 else 35))


def _cut(match: Match, proteome: Proteome) -> _Cut:
    peptide, neighbours = match.peptide, []
    for name in match.proteins[:5]:
        text = f"*{proteome[name].sequence}*"
        if (at := fold_isoleucine(text).find(fold_isoleucine(peptide))) > 0:
            neighbours.append(("*" if text[:at] == "*M" else text[at - 1], text[at + len(peptide)]))
    return _Cut(peptide, neighbours or [("X", "X")])


def _share(cuts: Sequence[_Cut], rule: Enzyme, ends: int, most_missed: int = 5) -> float:
    found = (each.specific_ends(rule) >= ends and rule.missed_cleavages(each.peptide) <= most_missed for each in cuts)
    return sum(found) / len(cuts)


def _share_of_starts(cuts: Sequence[_Cut], rule: Enzyme) -> float:
    return sum(any(rule.cuts(before, each.peptide[0]) for before, _ in each.neighbours) for each in cuts) / len(cuts)


def _sites(rule: Enzyme) -> float:
    """How many residues it cuts at. One that proline stops counts a little less."""
    return len(rule.after) * (0.95 if rule.unless_before else 1) + len(rule.before) if rule.specific_ends else 20


def _missed(cuts: Sequence[_Cut], rule: Enzyme) -> dict[str, Any]:
    most = int(np.quantile([rule.missed_cleavages(each.peptide) for each in cuts], 0.95, method="higher"))
    return {"missed_cleavages": min(most, 5)} if most > Settings.missed_cleavages * max(len(rule.parts), 1) else {}
