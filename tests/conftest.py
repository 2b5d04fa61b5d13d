import os

from hypothesis import settings

from tests.support import ROOT

# Indexes are cached by content, so tests and the services they start can share one folder.
os.environ.setdefault("PEPSTREAM_CACHE_DIR", str(ROOT / "build" / "index-cache"))
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
