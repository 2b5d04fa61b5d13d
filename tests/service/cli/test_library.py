import numpy as np
import pytest

from pepstream.adapters.virtual.instrument import Instrument
from pepstream.adapters.virtual.proteins import make_proteome
from pepstream.adapters.virtual.sample import Sample
from pepstream.engine import Searcher, Settings
from pepstream.engine.chemistry.peptide import fold_isoleucine
from pepstream.engine.library.library import Library
from pepstream.engine.results import FEATURE_NAMES
from pepstream.service.cli.main import main
from pepstream.service.simulation.acquisition import Injections
from pepstream.service.store.closing import close_run
from pepstream.service.store.writer import Writer


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """A store with a closed run and an open one, and the first one's instrument."""
    folder, searcher = tmp_path_factory.mktemp("store"), Searcher(make_proteome(1), Settings())
    instrument = Instrument(Sample(searcher.proteome, 1, complexity=0.3))
    with Writer(folder) as writer:
        for name in ("closed", "open"):
            writer.open_run(name, searcher.settings, searcher.proteome, FEATURE_NAMES, metadata={"sample": "hela"})
        run = Injections(searcher, {}).acquire(instrument, lambda result: writer.add_result("closed", result))
    close_run(folder, "closed", [each.seq for each in run.final if each.match], run.report)
    return folder, instrument


def test_a_stored_run_gives_its_peptides_at_their_apexes(stored, tmp_path):
    folder, instrument = stored
    ions, peptides = instrument.source.ions, instrument.sample.peptides
    plain = np.flatnonzero(ions.shift_da == 0)
    apexes_s = {fold_isoleucine(peptides[ions.peptide[k]]): instrument.source.apex_s[k] for k in plain}

    assert main(["library", "--sample", "hela", "--data-dir", str(folder), "--out", str(tmp_path / "library.tsv")]) == 0

    library = Library.read(tmp_path / "library.tsv")
    errors_s = [each.irt - apexes_s[key] for each in library if (key := fold_isoleucine(each.proforma)) in apexes_s]
    assert len(errors_s) > 100 and np.median(np.abs(errors_s)) < 1
    assert library.found.min() == 1 and library.tried.sum() > library.found.sum() and np.nanmin(library.intensity) > 0


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "nothing to make a library of"),
        (["--run", "open"], "run 'open' is not closed"),
        (["--run", "closd"], "did you mean 'closed'"),
        (["--sample", "yeast"], "no closed run of the sample 'yeast'"),
        (["absent.txt"], "cannot read absent.txt"),
    ],
)
def test_a_mistake_is_named_and_writes_nothing(stored, tmp_path, capsys, flags, message):
    assert main(["library", *flags, "--data-dir", str(stored[0]), "--out", str(tmp_path / "library.tsv")]) == 2

    assert message in capsys.readouterr().err and not list(tmp_path.iterdir())
