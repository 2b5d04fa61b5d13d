"""Wording that messages share."""


def counted(number: float, noun: str) -> str:
    """As in "1 scan" and "1,200 scans"."""
    return f"{number:,} {noun}{'s' * (number != 1)}"
