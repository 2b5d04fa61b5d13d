"""New profiles, FASTA files and keys, taken up while runs go on."""

import signal
import sys

import pytest

from pepstream.adapters.keys import make_keys
from pepstream.service.store.reader import Store
from tests.service.server.sample import searcher, sure_scans
from tests.serving import Wire, as_process, in_thread, wait_until

PLAIN = 'fasta = "sample.fasta"\n'


def read_again(service, change):
    """Make a change, and wait until the service has taken it up."""
    before = service.output.count("the config was read again")
    change()
    wait_until(lambda: service.output.count("the config was read again") > before)


def test_changed_files_serve_new_runs_and_leave_open_ones_alone(tmp_path, fasta):
    (config := tmp_path / "lab.toml").write_text(f"{PLAIN}[profiles.old]\n")
    first, second = sure_scans()[:2]
    with as_process(tmp_path, "--config", config) as service, Wire(service.scans, "early") as early:
        early.ask("open", profile="old")
        (protein,) = early.search(1, first)["psm"]["proteins"]

        def new_customer():
            fasta.write_text(fasta.read_text().replace(">", ">new_"))
            config.write_text(f"{PLAIN}[profiles.new]\nfragment-bin = 1.0005\n")

        read_again(service, new_customer)
        assert early.ask("open", profile="old")["stored"] == 1
        assert not early.search(2, second)["psm"]["proteins"][0].startswith("new_")
        with Wire(service.scans, "late") as late:
            assert late.ask("open", profile="old")["code"] == "unknown_profile"
            late.ask("open", profile="new")
            assert late.search(1, first)["psm"]["proteins"] == [f"new_{protein}"]

            config.write_text(f"{PLAIN}[profiles.new]\n[profiles.next]\nfasta = 'absent.fasta'\n")
            wait_until(lambda: "alert config_refused" in service.output)
            assert "the last one stays: profile next: " in service.output
            late.ask("open", run="later", profile="new")
            assert Store(service.data_dir).run("later").settings["fragment-bin"] == 1.0005

        read_again(service, lambda: (tmp_path / "absent.fasta").write_text(">one\nSAMPLERGENESKELVISK\n"))
        wait_until(lambda: "recovered from config_refused" in service.output)
        assert early.ask("close")["summary"]["psms"] == 2
        assert protein in Store(service.data_dir).proteins("early")
        wait_until(lambda: len(list(service.data_dir.glob("scratch/*"))) == 2)  # the first FASTA is let go

        read_again(service, lambda: config.write_text(f"{PLAIN}[service]\nmax-runs = 5\n"))
        wait_until(lambda: "The changes to [service] need a restart." in service.output)
        if sys.platform != "win32":
            read_again(service, lambda: service.process.send_signal(signal.SIGHUP))
    assert "Traceback" not in service.output


@pytest.fixture
def keys(tmp_path):
    make_keys(tmp_path / "keys", ["first"])
    return tmp_path / "keys"


def test_a_new_key_is_let_in_and_a_withdrawn_one_can_only_finish_its_run(tmp_path, keys, caplog):
    caplog.set_level("INFO")
    with in_thread(tmp_path, searcher(), keys=keys) as service, Wire(service.scans, key=keys / "first.key") as first:
        first.ask("open")
        make_keys(keys, ["second"])
        (keys / "allowed/first.pub").unlink()
        wait_until(lambda: "allowed to connect: second" in caplog.text)

        with Wire(service.scans, "other", keys / "second.key") as second:
            assert second.ask("open")["type"] == "opened"
        assert first.search(1, sure_scans()[0])["type"] == "result"
        assert first.ask("close")["type"] == "closed"
        assert first.ask("open", run="next")["code"] == first.search(2, sure_scans()[1])["code"] == "forbidden"


def test_a_broken_key_file_leaves_the_old_keys_and_is_shown_until_it_is_mended(tmp_path, keys):
    with in_thread(tmp_path, searcher(), keys=keys) as service:
        (keys / "allowed/broken.pub").write_text("public = ")
        (alert,) = wait_until(service.service.service_alerts)
        assert (alert["kind"], "broken.pub" in alert["message"]) == ("config_refused", True)
        with Wire(service.scans, key=keys / "first.key") as first:
            assert first.ask("open")["type"] == "opened"

        (keys / "allowed/broken.pub").unlink()
        wait_until(lambda: not service.service.service_alerts())
