"""What `pepstream runs search` does."""

import argparse
import logging
from contextlib import closing
from pathlib import Path

from tqdm import tqdm

from pepstream.engine.database.proteome import Proteome
from pepstream.engine.quality.alerts import AlertOptions
from pepstream.engine.quality.verdicts import QualityOptions
from pepstream.engine.search.searcher import Searcher
from pepstream.engine.settings import Settings
from pepstream.engine.text.options import setting_key
from pepstream.engine.text.wording import accepted_counts, counted
from pepstream.service.batch.choosing import Databases, inferred_setup, stated_setup
from pepstream.service.batch.sources import StoredSource
from pepstream.service.cli.options import SearchOptions, given_search
from pepstream.service.cli.startup import load_searcher
from pepstream.service.config import Config
from pepstream.service.server import judging
from pepstream.service.server.options import search_text
from pepstream.service.server.record import Record
from pepstream.service.server.searching_again import search_again
from pepstream.service.store.database import FolderInUse, lock_folder
from pepstream.service.store.drafts import Draft, require_searchable
from pepstream.service.store.reader import Store

log = logging.getLogger(__name__)


def search_runs(store: Store, args: argparse.Namespace) -> None:
    """The settings are chosen as by `pepstream search --run`."""
    runs = [store.run(name) for name in dict.fromkeys(args.names)]
    for run in runs:
        require_searchable(run)
    config = Config.read(args.config)
    alerts, quality = AlertOptions.parse(config.section("alerts")), QualityOptions.parse(config.section("quality"))
    options, given, origins = given_search(args, config)
    profile = args.profile and setting_key(args.profile)
    databases = Databases(options.fasta, options.settings.fasta_decoys, options.cache_dir, _load_searcher)
    for run in runs:
        source = StoredSource(run.name, store, run.name)
        setup = inferred_setup(source, stated_setup(source, given, origins), databases)
        searcher = databases.searcher(setup.fasta, setup.settings)
        for line in setup.inspection.lines() if setup.inspection else ():
            log.info("%s: %s", run.name, line)
        log.info("%s: %s", run.name, search_text(searcher.proteome, setup.settings))
        record = Record(profile or run.profile, fasta=setup.fasta, inspection=setup.inspection, settled=True).to_dict()
        with tqdm(total=run.scans, unit=" scans", disable=None, leave=False) as bar:
            draft = search_again(
                store, run.name, searcher, profile=profile, inference=record, alerts=alerts, progress=bar.update
            )
        print(*_outcome(store, draft), _verdict(store, run.name, quality), sep="\n")


def _outcome(store: Store, draft: Draft) -> list[str]:
    name, earlier = draft.info.name, str(draft.earlier_name)
    now, before = (", ".join(accepted_counts(store.document(each, "summary") or {})) for each in (name, earlier))
    lines = [f"{name}: {now}", f"  the earlier result is kept as {earlier}: {before}"]
    if draft.marks_kept or draft.marks_lapsed:
        lapsed = f"{draft.marks_lapsed:,} on a peptide that is no longer its scan's match"
        lines.append(f"  {counted(draft.marks_kept, 'mark')} kept; {lapsed}")
    return lines


def _verdict(store: Store, run: str, options: QualityOptions) -> str:
    """A running service judges the run by its own limits."""
    try:
        with closing(lock_folder(store.path.parent, wait_s=0)):
            pass
    except FolderInUse:
        return "  the service will give it a new verdict within a minute"
    found = judging.judge(store.path.parent, run, options)
    return " ".join([f"  verdict: {found.verdict}.", *found.reasons]) if found else "  it has been resumed"


def _load_searcher(proteome: Proteome, settings: Settings, cache_dir: Path | None) -> Searcher:
    return load_searcher(SearchOptions((), settings, cache_dir), proteome)
