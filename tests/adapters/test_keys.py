import os

import pytest

from pepstream.adapters.keys import ClientKey, ServiceKeys, make_keys
from pepstream.engine.errors import InputError
from pepstream.service.cli.main import main


def test_one_command_makes_keys_that_fit_each_other(tmp_path, capsys):
    assert main(["keys", str(tmp_path / "keys")]) == 0

    service, client = ServiceKeys.load(tmp_path / "keys"), ClientKey.load(tmp_path / "keys/instrument.key")
    assert (client.service, service.clients) == (service.public, {client.public: "instrument"})
    shown = capsys.readouterr().out + repr(service) + repr(client)
    assert not any(secret in shown for secret in (service.token, service.secret.decode(), client.secret.decode()))


@pytest.mark.skipif(os.name != "posix", reason="Windows has no such modes")
def test_only_the_owner_can_read_secrets(tmp_path):
    assert [path.stat().st_mode & 0o777 for path in make_keys(tmp_path, ["a"])] == [0o600] * 3


def test_adding_a_client_replaces_no_key(tmp_path):
    make_keys(tmp_path, ["a"])
    before = ServiceKeys.load(tmp_path)
    (tmp_path / "a.key").unlink()  # moved to its instrument

    assert make_keys(tmp_path, ["a", "b"]) == [tmp_path / "b.key"]

    after = ServiceKeys.load(tmp_path)
    assert (after.secret, after.token) == (before.secret, before.token)
    assert before.clients.items() < after.clients.items()


@pytest.mark.parametrize("name", ["../a", "", "Service", "a b"])
def test_a_name_that_is_no_file_name_is_refused(tmp_path, name):
    with pytest.raises(InputError, match="cannot name a client"):
        make_keys(tmp_path, [name])


def test_a_key_survives_notepad(tmp_path):
    path = make_keys(tmp_path, ["a"])[-1]
    key = ClientKey.load(path)
    path.write_text(path.read_text(), encoding="utf-16", newline="\r\n")

    assert ClientKey.load(path) == key


def test_the_wrong_file_is_named_as_such(tmp_path):
    make_keys(tmp_path, ["a"])

    with pytest.raises(InputError, match="service's own key"):
        ClientKey.load(tmp_path / "service.key")
    with pytest.raises(InputError, match="no line secret"):
        ClientKey.load(tmp_path / "allowed/a.pub")
    with pytest.raises(InputError, match="pepstream keys"):
        ServiceKeys.load(tmp_path / "allowed")
