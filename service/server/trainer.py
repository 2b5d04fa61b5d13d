"""The one thread on which all runs' models are trained."""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from pepstream.engine.confidence.live import Model

_GAP, _LONGEST_GAP_S = 2, 0.1  # the first as a multiple of the last training's length


class Trainer:
    """Replies are slower during a training, which shares the GIL with them.

    So trainings that fall due together are spaced out, and the scans that queued during one are gone before the next.
    """

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, "training")
        self._latest: asyncio.Future[Model] | None = None
        self._took_s = 0.0

    def start(self, job: Callable[[], Model]) -> asyncio.Future[Model]:
        follows = self._latest is not None and not self._latest.done()
        self._latest = asyncio.get_running_loop().run_in_executor(self._thread, self._train, job, follows)
        return self._latest

    def close(self) -> None:
        self._thread.shutdown(cancel_futures=True)

    def _train(self, job: Callable[[], Model], follows: bool) -> Model:
        if follows:
            time.sleep(min(_GAP * self._took_s, _LONGEST_GAP_S))
        began_s = time.perf_counter()
        model = job()
        self._took_s = time.perf_counter() - began_s
        return model
