"""All that knows of dask: a scheduler of ours or the user's, and calls made on its workers."""

import glob
import logging
import signal
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from importlib.metadata import version
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Any

from dualwave.processor.errors import InputError

try:
    import cloudpickle
    import dask
    import distributed
except ImportError:
    raise InputError(
        "--workers and --scheduler need dask.distributed; "
        "install dualwave with its extra, as in: pip install '.[cluster]'"
    ) from None

log = logging.getLogger(__name__)

_CONNECT_S = 10
_MOST_FILES_A_CALL, _FEWEST_CALLS = 256, 64
_QUIET = {  # no web pages, and no profiler to wake the workers every 10 ms
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
}


@contextmanager
def connected(workers: int | None, scheduler: str | None) -> Iterator["Workers"]:
    """So many processes of our own on loopback, or else the workers of a running scheduler."""
    with ExitStack() as stack:
        chatter = logging.getLogger("distributed.client")  # its tracebacks repeat what we report
        stack.callback(chatter.setLevel, chatter.level)
        chatter.setLevel(logging.CRITICAL)
        place = scheduler or stack.enter_context(_local(workers or 1))
        try:
            client = distributed.Client(place, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"--scheduler {scheduler}: cannot connect: {error}") from None
        stack.callback(client.close)
        if not client.nthreads():
            log.warning("the scheduler has no workers yet; waiting for one")
        for address, found in client.run(version, "dualwave", on_error="return").items():
            _check_version(address, found, version("dualwave"))
        yield Workers(client)


@contextmanager
def _local(workers: int) -> Iterator[Any]:
    with ExitStack() as stack:
        scratch = tempfile.TemporaryDirectory(prefix="dualwave-", ignore_cleanup_errors=True)
        stack.enter_context(scratch)
        stack.enter_context(dask.config.set(_QUIET | {"temporary-directory": scratch.name}))
        with _deaf_children():
            cluster = distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,  # a piece has threads of its own
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",  # with None, dask would still take port 8787
                scheduler_kwargs={"dashboard": False},
                memory_limit=0,  # dask would count mapped recordings against it
                silence_logs=logging.CRITICAL + 1,
            )
            stack.enter_context(cluster)
        yield cluster


@contextmanager
def _deaf_children() -> Iterator[None]:
    """Ctrl-C reaches a terminal's every process. Those started here leave it for us to act on."""
    resource_tracker.ensure_running()  # or else its start would unblock the signal
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def absolute(name: str) -> str:
    """A file, folder or glob, as workers in other directories must be told it."""
    if not name or name[0] in "/~":
        return name
    return str(Path(Path.cwd() if Path(name).exists() else glob.escape(str(Path.cwd())), name))


class Workers:
    """Dask repeats a call whose worker dies. What the calls log is logged here, once."""

    def __init__(self, client: Any) -> None:
        self._client, self._version = client, version("dualwave")
        self._said: set[str] = set()

    def share(self, function: Callable[[Any], Any]) -> Any:
        """A function, with all that it holds, sent once. The scheduler keeps it from loss."""
        return self._client.submit(bytes, cloudpickle.dumps(function), pure=False)

    def submit(self, shared: Any, items: list[Any], priority: int = 0) -> Any:
        """A future for the shared function's results on `items`."""
        given = self._version, shared, cloudpickle.dumps(items)
        return self._client.submit(_call, *given, pure=False, priority=priority)

    def wait(self, futures: list[Any]) -> set[Any]:
        """Those that are done, once there is one."""
        with self._client.as_current():
            try:
                return distributed.wait(futures, return_when="FIRST_COMPLETED").done
            except distributed.CancelledError:  # `results` will say so
                return {future for future in futures if future.done()}

    def results(self, future: Any) -> list[Any]:
        try:
            results, records = cloudpickle.loads(future.result())
        except distributed.KilledWorker:
            raise OSError("every worker that tried it died") from None
        except distributed.CancelledError:
            raise OSError("the scheduler is lost, or has cancelled the work") from None
        for level, cause, text in records:
            if cause not in self._said:
                self._said.add(cause)
                log.log(level, "%s", text)
        return results

    def map(self, function: Callable[[Any], Any], items: list[Any]) -> list[Any]:
        step = min(len(items) // _FEWEST_CALLS + 1, _MOST_FILES_A_CALL)
        shared = self.share(function)
        futures = [self.submit(shared, items[at : at + step]) for at in range(0, len(items), step)]
        return [result for future in futures for result in self.results(future)]


def _check_version(worker: str, found: str | Exception, wanted: str) -> None:
    if found != wanted:
        has = f"dualwave {found}" if isinstance(found, str) else "no dualwave"
        raise InputError(f"the worker {worker} has {has}, but this is {wanted}")


def _call(wanted_version: str, function: bytes, items: bytes) -> bytes:
    """Runs on a worker, which may have joined since the versions were first checked."""
    _check_version(distributed.get_worker().address, version("dualwave"), wanted_version)
    logger, kept = logging.getLogger("dualwave"), _Kept()
    logger.addHandler(kept)
    try:
        results = list(map(cloudpickle.loads(function), cloudpickle.loads(items)))
    finally:
        logger.removeHandler(kept)
    return cloudpickle.dumps((results, kept.records))


class _Kept(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.records: list[tuple[int, str, str]] = []  # level, cause, text

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        # A reader that says "file: cause" names only the first such file, but each piece has one.
        cause = text.partition(": ")[2] if record.msg == "%s: %s" else text
        self.records.append((record.levelno, cause, text))
