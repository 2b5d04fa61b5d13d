"""A run's exclusion list, written with the default flags, held against the scans of its replicates."""

from collections import Counter
from itertools import permutations

import pytest

from pepstream.adapters.client.tables import Table
from pepstream.adapters.masslists import read_list
from pepstream.engine.results import further_psms
from pepstream.service.cli.main import main
from pepstream.service.store.reader import Store
from tests.serving import in_thread
from tests.support import DATA_SETS, fasta, spectra


def final_results(store, run):
    verdicts, results = store.verdicts(run), [each for each in store.results(run, peaks=False) if each.scan.level == 2]
    for result in results:
        result.verdict = verdicts.get(result.seq)
    return results


def accepted(store, run):
    """The peptidoforms that have an accepted match, and whose peptide the run does not reject."""
    results, rejected = final_results(store, run), {each.peptide for each in store.peptides(run) if not each.accepted}
    matches = [match for each in results for match, said in further_psms(each.match, each.verdict) if said.accepted]
    matches += [each.match for each in results if each.identified]
    return {match.proforma for match in matches if match.peptide not in rejected}


def coverage(data_dir, out, pairs, *flags):
    """Counts of the later runs' MS2 scans, by their kind and by whether the earlier run's list covers them."""
    store, counts = Store(data_dir), Counter()
    for earlier, later in pairs:
        assert main(["masslist", earlier, f"--data-dir={data_dir}", "--layout=exploris", f"--out={out}", *flags]) == 0
        table, known = Table(), accepted(store, earlier)
        for row in read_list(out):  # at 10 ppm
            row.peptide = str(len(table))  # or a second window of an ion would replace its first
            table.add(row)
        for each in final_results(store, later):
            kind = "unidentified" if not each.identified else "repeat" if each.match.proforma in known else "new"
            counts[kind, table.covers(each.scan.precursor.mz, each.scan.precursor.charge, each.scan.rt_s)] += 1
    return counts


@pytest.mark.parametrize(("data_set", "fewest_repeats"), [("human-hcd", 100), ("bsa", 15)])
def test_one_runs_list_covers_nine_in_ten_of_its_repeats_and_little_else(tmp_path, data_set, fewest_repeats):
    (database,), settings = DATA_SETS[data_set]
    with in_thread(tmp_path, fasta(database), settings) as service:
        assert main(["replay", *map(str, spectra(data_set)), "--to", service.scans, "--speed", "max"]) == 0
    runs = [info.name for info in Store(service.data_dir).runs()]

    counts = coverage(service.data_dir, tmp_path / "list.csv", [runs] if data_set == "bsa" else permutations(runs, 2))

    assert counts["repeat", True] >= fewest_repeats
    assert counts["repeat", True] >= 9 * counts["repeat", False]
    assert counts["new", True] <= counts["new", False] / 9
