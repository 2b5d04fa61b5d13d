import pytest

from pepstream.service.cli.main import main
from pepstream.service.store.reader import Store
from pepstream.service.store.writer import Writer
from tests.service.store import synthetic


@pytest.fixture(scope="session")
def store(tmp_path_factory):
    """The run `=run/<1>` is closed, and has two marks."""
    folder = tmp_path_factory.mktemp("data")
    with Writer(folder) as writer:
        synthetic.write_run(writer, "=run/<1>")
        synthetic.write_run(writer, "open", closed=False)
        synthetic.write_run(writer, "empty", scans=0)
    store = Store(folder)
    store.set_mark("=run/<1>", 3, "yes")
    store.set_mark("=run/<1>", 5, "no")
    return store


@pytest.fixture
def export(store, tmp_path, capsys):
    """Runs the command, and returns the files that it names."""

    def export(format_name, run="=run/<1>", data_dir=store.path.parent):
        out = tmp_path / "résultats" / format_name
        capsys.readouterr()
        assert main(["export", run, "--data-dir", str(data_dir), "--format", format_name, "--out", str(out)]) == 0
        paths = capsys.readouterr().out.splitlines()
        assert sorted(paths) == sorted(map(str, out.iterdir()))
        return paths

    return export
