"""The store as the loop sees it: things to await, none of which hangs when the disk fails."""

import asyncio
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path

from pepstream.adapters.protocol import ProtocolError
from pepstream.service.store.reader import Store
from pepstream.service.store.writer import Writer

UNSTORED_BYTES = 64 << 20


class Disk:
    def __init__(self, data_dir: Path, on_fault: Callable[[str | None], None]) -> None:
        loop = asyncio.get_running_loop()
        self.writer = Writer(data_dir, on_fault=lambda fault: loop.call_soon_threadsafe(on_fault, fault))
        self.store = Store(data_dir)

    @property
    def is_behind(self) -> bool:
        return self.writer.pending_bytes > UNSTORED_BYTES

    async def room(self) -> None:
        """Wait until the store can take another scan."""
        while self.is_behind:
            self._check()
            await asyncio.sleep(0.01)

    async def flush(self) -> None:
        self._check()
        await self.written(self.writer.flush())

    async def written(self, promise: Future[None]) -> None:
        done = asyncio.wrap_future(promise)
        try:
            while not (await asyncio.wait([done], timeout=0.1))[0]:
                self._check()
            done.result()
        finally:
            done.cancel()

    def _check(self) -> None:
        if fault := self.writer.fault:
            raise ProtocolError("storage", f"{fault}; keep the scans that are not acknowledged, and send them later")
