"""The other ways to name a peptide or a protein. A method is imported, and its kernels compiled, when first used."""

from typing import TYPE_CHECKING

from pepstream.engine import _importer

if TYPE_CHECKING:
    from pepstream.engine.database.digest import Digest
    from pepstream.engine.methods.denovo.search import sequence_de_novo
    from pepstream.engine.methods.denovo.unknome import search_unknome
    from pepstream.engine.methods.fingerprint.recalibration import recalibrate
    from pepstream.engine.methods.fingerprint.search import search_fingerprint
    from pepstream.engine.methods.ms_comp.search import list_compositions
    from pepstream.engine.methods.ms_edman.search import search_edman
    from pepstream.engine.methods.ms_tag.search import search_ms_tag
    from pepstream.engine.methods.multitag.search import search_multitag
    from pepstream.engine.methods.query.search import search_query
    from pepstream.engine.methods.sequest.search import Sequest1994
    from pepstream.engine.methods.shared.tags import Tag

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
    "Digest": "database.digest",
    "ErrorTolerantSearch": "second_look.search",  # offered here too, though it is built on the methods
    "Sequest1994": "methods.sequest.search",
    "Tag": "methods.shared.tags",
    "list_compositions": "methods.ms_comp.search",
    "recalibrate": "methods.fingerprint.recalibration",
    "search_edman": "methods.ms_edman.search",
    "search_fingerprint": "methods.fingerprint.search",
    "search_ms_tag": "methods.ms_tag.search",
    "search_multitag": "methods.multitag.search",
    "search_query": "methods.query.search",
    "search_unknome": "methods.denovo.unknome",
    "sequence_de_novo": "methods.denovo.search",
}
__getattr__ = _importer(_MODULES)
