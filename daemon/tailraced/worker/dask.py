"""What Dask needs beyond the `concurrent.futures` interface."""

import copy
from collections.abc import Callable, Iterator
from concurrent.futures import Future, InvalidStateError
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from tailrace import lazy
from tailrace.errors import InputError
from tailraced.errors import ServiceError

distributed = lazy.module("distributed", extra="dask")

CONNECT_SECONDS = 10.0


@contextmanager
def dask_client(address: str) -> Iterator[Any]:
    """A connection to a Dask scheduler. Dask's own configuration gives any TLS settings."""
    connect = distributed.Client
    try:
        client = connect(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except OSError as error:
        raise ServiceError(
            f"no Dask scheduler answers at {address} ({error}); check --dask, and that it is up"
        ) from None
    except ValueError as error:
        raise InputError(
            f"--dask is {address!r:.60} ({error}); give a scheduler, such as tcp://HOST:8786"
        ) from None
    with client:
        yield client


def is_dask(executor: object) -> bool:
    """Whether the executor is that of a Dask client."""
    return hasattr(getattr(executor, "_client", None), "nthreads")


def sender(executor: Any) -> Callable[..., Future[Any]]:
    """The `submit` of a Dask executor, with futures that may be cancelled at any moment.

    Dask's own futures log a traceback if they are cancelled while their result is being fetched,
    which is common as a race ends.
    """
    own = copy.copy(executor)  # it keeps the user's options, such as `resources`
    own._wrap_future = _future_of
    # Dask would take a task that is sent again for the first, and give that one's result.
    return partial(own.submit, pure=False)


def _future_of(task: Any) -> Future[Any]:
    future: Future[Any] = Future()

    async def relay() -> None:
        try:
            settle = partial(future.set_result, await task)
        except BaseException as error:  # whatever the task raised, or the loss of its result
            settle = partial(future.set_exception, error)
        with suppress(InvalidStateError):  # the future was cancelled meanwhile
            settle()

    async def withdraw() -> None:
        # Cancelling a finished task would save no work, and would make the fetch of it fail. This
        # runs on the client's loop, so the status cannot change between the two lines.
        if task.status == "pending":
            await task.cancel()

    future.add_done_callback(lambda _: future.cancelled() and task.client.sync(withdraw))
    task.client.loop.add_callback(relay)
    return future
