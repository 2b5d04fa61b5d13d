"""Nucleotide records in six reading frames, and where a peptide lies on them.

A translated entry's name says where it came from, as RECORD:frame+2:2-784 for a whole frame of a read and
RECORD:orf-1:3468167-3469390 for a stop-to-stop segment of a genome. So a stored name is enough to place a peptide.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from pepstream.engine.chemistry.peptide import fold_isoleucine

LONGEST_READ = 20_000  # bases; anything longer is taken for a contig or a genome
SHORTEST_SEGMENT = 6  # residues
_SHORTEST_TO_JUDGE = 24  # letters; GATTACA is a fine peptide

_ONLY_IN_PROTEINS = re.compile(r"[EFIJLOPQZ*]")
_NAME = re.compile(r"(.+):(frame|orf)([+-][123]):(\d+)-(\d+)(?:~\d+~*)?")
_STANDARD_CODE = "KNKNTTTTRSRSIIMIQHQHPPPPRRRRLLLLEDEDAAAAGGGGVVVV*Y*YSSSS*CWCLFLF"  # codons in the order ACGT

_AMBIGUOUS = 4
_BASES = np.full(256, _AMBIGUOUS, np.uint8)
_BASES[list(b"ACGTU")] = 0, 1, 2, 3, 3
_COMPLEMENT = np.array([3, 2, 1, 0, _AMBIGUOUS], np.uint8)
_CODONS = np.full((5, 5, 5), ord("X"), np.uint8)
_CODONS[:4, :4, :4] = np.frombuffer(_STANDARD_CODE.encode(), np.uint8).reshape(4, 4, 4)


@dataclass(frozen=True, slots=True)
class Locus:
    """Bases `start` to `end` of a record, counted from 1 on the strand given in the file, ends included."""

    record: str
    frame: int  # +1 to +3, or -1 to -3 on the reverse complement
    start: int
    end: int

    @classmethod
    def of_entry(cls, name: str) -> Self | None:
        """What a translated entry covers; None for a protein."""
        found = _NAME.fullmatch(name)
        return cls(found[1], int(found[3]), int(found[4]), int(found[5])) if found else None

    def part(self, offset: int, length: int) -> "Locus":
        """The bases of `length` residues, after the first `offset`."""
        start = self.start + 3 * offset if self.frame > 0 else self.end + 1 - 3 * (offset + length)
        return Locus(self.record, self.frame, start, start + 3 * length - 1)

    def __str__(self) -> str:
        return f"{self.record}:{self.frame:+d}:{self.start}-{self.end}"


def loci(name: str, sequence: str, peptide: str) -> list[Locus]:
    """Every place where a translated entry encodes a peptide, with I equal to L. Empty for a protein."""
    whole = Locus.of_entry(name)
    if whole is None:
        return []
    places = re.finditer(f"(?={re.escape(fold_isoleucine(peptide))})", fold_isoleucine(sequence))
    return [whole.part(place.start(), len(peptide)) for place in places]


def strand_of(name: str) -> str:
    """One name for the three frames of a read's strand, which a reading error can mix. Other names stay."""
    found = ":frame" in name and _NAME.fullmatch(name)
    return f"{found[1]}:strand{found[3][0]}" if found and found[2] == "frame" else name


def is_nucleotide(sequence: str, *, expected: bool = False) -> bool:
    """Judge by the letters. Where nucleotides are `expected`, short and repetitive records pass too."""
    if _ONLY_IN_PROTEINS.search(sequence):
        return False
    head = sequence.lstrip("NX")[:100_000]  # a chromosome may start with millions of unknown bases
    bases = [head.count("A"), head.count("C"), head.count("G"), head.count("T") + head.count("U")]
    letters = len(head) - head.count("N") - head.count("X")
    if expected:
        return sum(bases) >= 0.8 * letters
    # Some keratin-associated proteins are nearly all G and C.
    return letters >= _SHORTEST_TO_JUDGE and sum(bases) >= 0.9 * letters and sorted(bases)[1] >= 0.05 * letters


def six_frames(record: str, bases: str) -> Iterator[tuple[str, str]]:
    """Yield the name and the sequence of each entry. A codon with an ambiguity letter reads X."""
    forward = _BASES[np.frombuffer(bases.encode("ascii", "replace"), np.uint8)]
    for sign, strand in ((1, forward), (-1, _COMPLEMENT[forward[::-1]])):
        codons = _CODONS.ravel()[strand[:-2] * 25 + strand[1:-1] * 5 + strand[2:]]
        for skipped in range(3):
            residues = codons[skipped::3].tobytes().decode()
            kind, pattern = ("frame", ".+") if len(bases) <= LONGEST_READ else ("orf", f"[^*]{{{SHORTEST_SEGMENT},}}")
            prefix = f"{record}:{kind}{sign * (skipped + 1):+d}"
            for piece in re.finditer(pattern, residues):
                before, through = skipped + 3 * piece.start(), skipped + 3 * piece.end()
                if sign < 0:
                    before, through = len(bases) - through, len(bases) - before
                yield f"{prefix}:{before + 1}-{through}", piece[0]
