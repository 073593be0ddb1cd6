"""Spread independent jobs over this machine's cores or a Dask cluster. One that fails ends no other."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from functools import partial
from typing import TypeVar

from labstation.core.errors import InputError, LabstationError, quoted
from labstation.core.extras import import_extra

Answer = TypeVar("Answer")
Job = Callable[[], Answer]
_CONNECTION_PATIENCE_S = 10


def attempt(job: Job[Answer]) -> Answer | LabstationError:
    try:
        return job()
    except LabstationError as error:
        return error
    except Exception as error:
        return LabstationError(f"it failed unexpectedly ({error!r})")


def on_every_core(jobs: Sequence[Job[Answer]]) -> Iterator[Answer | LabstationError]:
    # Unlike multiprocessing, loky does not import the user's script again, which might start a test.
    import loky

    with loky.ProcessPoolExecutor(min(loky.cpu_count(), len(jobs))) as pool:
        futures = [pool.submit(attempt, job) for job in jobs]
        try:
            for job, future in zip(jobs, futures, strict=True):
                if future.exception() is None:
                    yield future.result()
                    continue
                # A worker that dies takes the whole pool with it, so each job left gets a process of its own.
                with loky.ProcessPoolExecutor(1) as alone:
                    yield _answer(alone.submit(attempt, job))
        finally:
            pool.shutdown(kill_workers=True)


def on_cluster(jobs: Sequence[Job[Answer]], scheduler: str) -> Iterator[Answer | LabstationError]:
    distributed = import_extra("distributed", "cluster", "a Dask cluster")
    try:
        client = distributed.Client(scheduler, timeout=_CONNECTION_PATIENCE_S, set_as_default=False)
    except (OSError, ValueError) as error:
        cause = f"the Dask scheduler at {quoted(scheduler)} cannot be reached ({error})"
        raise InputError(cause, "Give its address, like tcp://HOST:8786.") from None
    with client:
        for future in [client.submit(partial(attempt, job), pure=False) for job in jobs]:
            yield _answer(future)


def _answer(future: Future[Answer | LabstationError]) -> Answer | LabstationError:
    try:
        return future.result()
    except Exception as error:
        return LabstationError(f"its worker failed ({type(error).__name__})", "Try this file alone.")
