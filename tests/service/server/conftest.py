import pytest

from tests.service.server import sample
from tests.serving import Wire, in_thread


@pytest.fixture
def service(tmp_path):
    with in_thread(tmp_path, sample.searcher()) as served:
        yield served


@pytest.fixture
def wire(service):
    with Wire(service.scans) as client:
        yield client


@pytest.fixture
def fasta(tmp_path):
    return sample.write_fasta(tmp_path)
