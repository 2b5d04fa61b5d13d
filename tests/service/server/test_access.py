"""Keys, the token, and who owns a run. Nothing here listens on more than loopback."""

import pytest
import zmq

from pepstream.adapters.client import Client
from pepstream.adapters.keys import ClientKey, ServiceKeys, make_keys
from pepstream.engine.errors import InputError
from pepstream.service.server.options import ServiceOptions
from pepstream.service.store.reader import Store
from tests.service.server.sample import ms2, searcher, watching
from tests.serving import PATIENCE_S, Wire, in_thread, wait_until


@pytest.fixture
def keys(tmp_path):
    folder = tmp_path / "keys"
    make_keys(folder, ["exploris", "timstof", "withdrawn"])
    (folder / "allowed" / "withdrawn.pub").unlink()
    return folder


@pytest.fixture
def service(tmp_path, keys):
    with in_thread(tmp_path, searcher(), keys=keys) as served:
        yield served


@pytest.mark.parametrize(
    "address",
    [{"scans": "tcp://0.0.0.0:5750"}, {"events": "tcp://*:5751"}, {"http": "[::]:5752"}, {"scans": "tcp://eth0:1"}],
)
def test_an_address_off_loopback_needs_keys_or_explicit_consent(tmp_path, address):
    with pytest.raises(InputError, match=f"--{next(iter(address))} .* --keys.* --insecure"):
        ServiceOptions(tmp_path, **address)
    assert ServiceOptions(tmp_path, keys=tmp_path, **address).keys
    assert ServiceOptions(tmp_path, insecure=True, **address).insecure


def test_the_default_addresses_are_on_loopback(tmp_path):
    options = ServiceOptions(tmp_path)
    assert all("127.0.0.1:" in address for address in (options.scans, options.events, options.http))


def test_the_client_is_served_with_its_key_and_goes_by_the_keys_name(service, keys):
    client = Client("run", service.scans, key=keys / "exploris.key", spool=False)
    client.send(ms2()[0])
    assert client.close(PATIENCE_S)["ms2"] == 1
    assert service_metrics(service, keys).count('pepstream_scans_total{instrument="exploris",level="2"} 1') == 1


def service_metrics(service, keys):
    return service.get("/metrics", {"Authorization": f"Bearer {ServiceKeys.load(keys).token}"})[1]


@pytest.mark.parametrize("key_file", [None, "withdrawn.key"])
def test_a_client_without_an_allowed_key_gets_nothing_from_either_socket(service, keys, key_file):
    key, good = key_file and keys / key_file, keys / "exploris.key"
    with Wire(service.scans, "stranger", key, sndtimeo=0) as stranger, zmq.Context.instance().socket(zmq.SUB) as sub:
        sub.linger = 0
        if key:
            ClientKey.load(key).protect(sub)
        sub.subscribe(b"")
        refusals = sub.get_monitor_socket(zmq.EVENT_DISCONNECTED)
        sub.connect(service.events)
        with pytest.raises(zmq.Again):
            while True:  # until its own queue is full, or ZeroMQ has given up on the connection
                stranger.send("open")
        assert refusals.poll(PATIENCE_S * 1000)
        with watching(service, b"result/", good) as events, Wire(service.scans, key=good) as wire:
            wire.search(1, ms2()[0])
            assert next(events)[0] == "result/run"

        assert not stranger.socket.poll(200) and not sub.poll(0)
        sub.disable_monitor()
        refusals.close()
    assert Store(service.data_dir).find("stranger") is None
    if key:
        wait_until(lambda: 'code="unknown_key"' in service_metrics(service, keys))


@pytest.mark.parametrize("path", ["/", "/metrics", "/healthz", "/readyz"])
def test_http_needs_the_token(service, keys, path):
    assert service.get(path)[0] == service.get(path, {"Authorization": "Bearer wrong"})[0] == 401
    assert service.get(path, {"Authorization": f"Bearer {ServiceKeys.load(keys).token}"})[0] == 200


def test_http_answers_only_to_its_own_names(tmp_path):
    with in_thread(tmp_path, searcher(), http_host=("ms.lab.example",)) as service:
        assert service.get("/metrics", {"Host": "ms.lab.example"})[0] == 200
        assert service.get("/metrics", {"Host": "other.example"})[0] == 421


def test_one_instrument_cannot_touch_the_run_of_another_even_after_a_restart(tmp_path, keys):
    for seq in (1, 2):
        with (
            in_thread(tmp_path, searcher(), keys=keys) as service,
            Wire(service.scans, key=keys / "exploris.key") as owner,
            Wire(service.scans, key=keys / "timstof.key") as other,
        ):
            if seq == 1:
                owner.search(1, ms2()[1])
            tries = [other.ask("open"), other.search(1, ms2()[1]), other.search(2, ms2()[9])]
            tries += [other.ask("decisions", after=0), other.ask("close")]
            assert [reply["code"] for reply in tries] == ["forbidden"] * 5
            assert other.ask("scan", seq=2)["code"] == "invalid"
            assert owner.ask("open")["stored"] == 1
