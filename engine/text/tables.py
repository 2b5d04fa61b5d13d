"""What all readers of typed tables share: comments, a spreadsheet's error cells, and columns that are not used."""

import logging
import re
from collections.abc import Iterable
from pathlib import Path

from pepstream.engine.errors import InputError
from pepstream.engine.text.wording import first_few

log = logging.getLogger(__name__)

# As #DIV/0!, #NAME? and #N/A, in any language; a row of # is a number that was too wide for its column.
_ERROR = r"#(?:[^\W\d_a-z]|[¡¿])[^\sa-z,;]*[!?]|#N/[A-Z]\b|#(?:NV|I/T|SAKNAS|PUUTTUU|Н/Д)\b|#{4,}(?=\"?[,;\t]+[^,;\t])"  # noqa: RUF001
ERROR_CELL = re.compile(_ERROR)
_COMMENT = re.compile(rf'[ "]*(?!{_ERROR})#')
_TRAILING_COMMENT = re.compile(rf" (?!{_ERROR})#.*")
_TRUTHS = dict.fromkeys(("true", "yes", "1", "+", "wahr", "vrai", "verdadero"), True)
_TRUTHS |= dict.fromkeys(("false", "no", "0", "falsch", "faux", "falso"), False)


def is_comment(line: str) -> bool:
    """Whether it starts with a # that is not a spreadsheet's error."""
    return bool(_COMMENT.match(line))


def without_comment(line: str) -> str:
    """The line up to a comment at its end."""
    return _TRAILING_COMMENT.sub("", line).rstrip(" ")


def parse_truth(text: str) -> bool:
    """Read yes or no as a spreadsheet writes them."""
    if text.lower() not in _TRUTHS:
        raise InputError(f"{text[:40]!r} is neither true nor false")
    return _TRUTHS[text.lower()]


def warn_of_unused(path: Path, headings: Iterable[str]) -> None:
    """Name the columns that hold something and were not used."""
    if unused := [repr(heading[:40]) if heading else "one without a heading" for heading in dict.fromkeys(headings)]:
        log.warning("%s: these columns are not used: %s", path, first_few(unused, 30))
