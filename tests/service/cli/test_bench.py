import json

from pepstream.service.cli.main import main
from tests.support import fasta, spectra


def test_it_says_that_a_slow_instrument_is_kept_up_with(capsys):
    code = main(["bench", "--fasta", str(fasta("crap")), "--seconds", "0.3", "--rate", "0.01"])

    assert code == 0
    assert "keeps up, and answers come before" in capsys.readouterr().out


def test_it_fails_for_a_rate_that_no_machine_reaches(capsys):
    arguments = [str(spectra("ecoli-mpa")[0]), "--fasta", str(fasta("crap")), "--seconds", "0.3", "--rate", "1e9"]

    code = main(["bench", *arguments, "--json"])

    figures = json.loads(capsys.readouterr().out)
    assert (code, figures["keeps_up"], figures["in_time"]) == (1, False, False)
    assert 0 < figures["search_p50_ms"] < figures["round_trip_p50_ms"] <= figures["round_trip_p99_ms"]
