"""The science: chemistry, index, scoring, confidence, feedback policies and the methods of the papers.

The names below are imported when first used, so that a client, which needs only `Scan`, runs without numba.
"""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any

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


def _importer(modules: Mapping[str, str]) -> Callable[[str], Any]:
    """A package's `__getattr__`. `modules` says in which of the engine's modules each name is."""

    def get(name: str) -> Any:
        if name not in modules:
            raise AttributeError(name)
        return getattr(import_module(f"{__name__}.{modules[name]}"), name)

    return get


__getattr__ = _importer(_MODULES)
