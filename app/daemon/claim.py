"""Our hold on a folder, which must outlast the folder's being removed and made again."""

import os
import threading
from contextlib import ExitStack
from pathlib import Path

from dualwave.drivers import folders


class Claim:
    def __init__(self, folder: Path) -> None:
        self._folder, self._held, self._lock = folder, ExitStack(), threading.Lock()
        self._descriptor: int | None = None  # while open, no new folder can pass for this one
        self.renew()

    def renew(self) -> None:
        """Raises InputError if another daemon has the folder. Any thread may call it."""
        with self._lock:
            if self._descriptor is None or not folders.in_place(
                self._descriptor, self._folder.resolve()
            ):
                self.close()
                self._held.enter_context(folders.claimed(self._folder))
                self._descriptor = os.open(self._folder, os.O_RDONLY)
                self._held.callback(os.close, self._descriptor)

    def close(self) -> None:
        self._descriptor = None
        self._held.close()
