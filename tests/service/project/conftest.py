import shutil

import pytest

from tests.service.project import lab as made


@pytest.fixture(scope="session")
def lab_folder(tmp_path_factory):
    return made.write(tmp_path_factory.mktemp("lab"))


@pytest.fixture
def lab(lab_folder, tmp_path, monkeypatch):
    """A copy of the folder, as the working directory."""
    monkeypatch.chdir(shutil.copytree(lab_folder, tmp_path / "lab"))
    return tmp_path / "lab"
