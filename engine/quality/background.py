"""Proteins that get into any vial, whether or not the database marks them as contaminants."""

import re

# By name, or by description.
_KERATIN = re.compile(r"(?:^|[|_])(?:K1[CHM]|K2[2CM]|KRT|KR[ABH]B?\d)|\b[Kk]eratin\b")
_PROTEASE = re.compile(r"(?:^|[|_])(?:TRY[P12]_(?:PIG|BOVIN)|LYSC_LYSEN|API_ACHLY|P0076[01]\b|Q7M135\b|P15636\b)")


def is_keratin(name: str, description: str) -> bool:
    text = f"{name} {description}"
    likely = "eratin" in text or "K1" in text or "K2" in text or "KR" in text  # the pattern is slow
    return likely and bool(_KERATIN.search(text))


def is_background(name: str, description: str) -> bool:
    """A keratin, or the trypsin or Lys-C of a digest."""
    return is_keratin(name, description) or bool(_PROTEASE.search(name))
