"""The science: chemistry, index, scoring, confidence, feedback policies and the methods of the papers.

The names below are imported when first used, so that a client, which needs only `Scan`, runs without numba.
"""

from typing import TYPE_CHECKING

from pepstream.engine import lazy

if TYPE_CHECKING:
    from pepstream.engine.database.proteome import Proteome
    from pepstream.engine.errors import InputError
    from pepstream.engine.feedback.policy import Policy
    from pepstream.engine.results import Decision, Match
    from pepstream.engine.scan import Precursor, Scan
    from pepstream.engine.search.precursor import Skipped
    from pepstream.engine.search.searcher import Searcher
    from pepstream.engine.settings import Settings

__all__ = [
    "Decision",
    "InputError",
    "Match",
    "Policy",
    "Precursor",
    "Proteome",
    "Scan",
    "Searcher",
    "Settings",
    "Skipped",
]
_MODULES = {
    "Decision": "results",
    "InputError": "errors",
    "Match": "results",
    "Policy": "feedback.policy",
    "Precursor": "scan",
    "Proteome": "database.proteome",
    "Scan": "scan",
    "Searcher": "search.searcher",
    "Settings": "settings",
    "Skipped": "search.precursor",
}
__getattr__ = lazy.importer(__name__, _MODULES)
