"""Setting up a search, with progress on the terminal."""

import logging
from contextlib import ExitStack

from tqdm import tqdm

from pepstream.engine.database.proteome import Proteome
from pepstream.engine.errors import InputError
from pepstream.engine.search.searcher import Searcher
from pepstream.service.cli.options import SearchOptions, announce_modifications

log = logging.getLogger(__name__)


def load_searcher(options: SearchOptions, proteome: Proteome | None = None, announce: bool = True) -> Searcher:
    """Read the database, build or map its index, and compile the kernels."""
    proteome = proteome or Proteome.read(options.fasta, options.settings.fasta_decoys)
    if proteome.decoy_mark not in (None, options.settings.fasta_decoys):
        raise InputError(f"the database was read with fasta-decoys {proteome.decoy_mark}, and its searches must agree")
    if announce:
        announce_modifications(options.settings)
    with ExitStack() as stack:
        bars: list[tqdm] = []  # type: ignore[type-arg]

        def show(done: int, total: int) -> None:
            if not bars:
                log.info("building the index of %s peptides; later starts reuse it", f"{total:,}")
                bars.append(stack.enter_context(tqdm(total=total, unit=" peptides", unit_scale=True, disable=None)))
            bars[0].update(done - bars[0].n)

        return Searcher(proteome, options.settings, options.cache_dir, show)
