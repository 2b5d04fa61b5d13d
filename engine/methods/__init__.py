"""The other ways to name a peptide or a protein. A method is imported, and its kernels compiled, when first used."""

from typing import TYPE_CHECKING

from pepstream.engine import _importer

if TYPE_CHECKING:
    from pepstream.engine.methods.denovo import sequence_de_novo
    from pepstream.engine.methods.digest import Digest
    from pepstream.engine.methods.fingerprint import search_fingerprint
    from pepstream.engine.methods.ms_comp import list_compositions
    from pepstream.engine.methods.ms_edman import search_edman
    from pepstream.engine.methods.ms_tag import search_ms_tag
    from pepstream.engine.methods.multitag import search_multitag
    from pepstream.engine.methods.query import search_query
    from pepstream.engine.methods.recalibration import recalibrate
    from pepstream.engine.methods.sequest_1994 import Sequest1994
    from pepstream.engine.methods.tags import Tag
    from pepstream.engine.methods.unknome import search_unknome
    from pepstream.engine.second_look.search import ErrorTolerantSearch

__all__ = [
    "Digest",
    "ErrorTolerantSearch",
    "Sequest1994",
    "Tag",
    "list_compositions",
    "recalibrate",
    "search_edman",
    "search_fingerprint",
    "search_ms_tag",
    "search_multitag",
    "search_query",
    "search_unknome",
    "sequence_de_novo",
]
_MODULES = {
    "Digest": "methods.digest",
    "ErrorTolerantSearch": "second_look.search",
    "Sequest1994": "methods.sequest_1994",
    "Tag": "methods.tags",
    "list_compositions": "methods.ms_comp",
    "recalibrate": "methods.recalibration",
    "search_edman": "methods.ms_edman",
    "search_fingerprint": "methods.fingerprint",
    "search_ms_tag": "methods.ms_tag",
    "search_multitag": "methods.multitag",
    "search_query": "methods.query",
    "search_unknome": "methods.unknome",
    "sequence_de_novo": "methods.denovo",
}
__getattr__ = _importer(_MODULES)
