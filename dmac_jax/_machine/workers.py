"""Keep threads, or the workers of a Dask cluster, busy without queueing a whole study."""

import contextlib
import functools
import itertools
import os
import queue
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import Any, NamedTuple, TypeVar

import jax

from .._lanes import Stop

Result = TypeVar("Result")

MOST_THREADS = 1024
_PATIENCE = 0.5  # Seconds. A limit on each wait lets Ctrl-C through on platforms where it cannot end one.

_this_thread = threading.local()


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Workers(NamedTuple):
    """Calls one function, the job, elsewhere."""

    submit: Callable[..., Future]
    window: int  # Calls under way at once.

    def map(self, tasks: Iterable[tuple[Any, tuple]]) -> Generator[tuple[Any, Any]]:
        """For pairs of a label and the job's arguments, the label and the result, as they finish."""
        waiting, pending = iter(tasks), {}
        try:
            while True:
                for label, args in itertools.islice(waiting, self.window - len(pending)):
                    pending[self.submit(*args)] = label
                if not pending:
                    return
                for future in wait(pending, timeout=_PATIENCE, return_when=FIRST_COMPLETED).done:
                    yield pending.pop(future), future.result()
        finally:
            for future in pending:
                future.cancel()


def default_threads() -> int:
    return cores() if jax.default_backend() == "cpu" else 1


def stop() -> Stop | None:
    """What ends this thread's machine code once nobody waits for it, if the thread is a `local` worker."""
    return getattr(_this_thread, "stop", None)


@contextlib.contextmanager
def local(job: Callable, threads: int) -> Iterator[Workers]:
    x64, device, flag = jax.config.jax_enable_x64, jax.config.jax_default_device, Stop()  # pyright: ignore

    def work(*args: Any) -> Any:
        _this_thread.stop = flag
        with jax.enable_x64(x64), jax.default_device(device):  # JAX's settings hold for one thread only.
            return job(*args)

    pool = ThreadPoolExecutor(threads)
    try:
        yield Workers(functools.partial(pool.submit, work), 2 * threads)
    finally:
        flag.value = True
        pool.shutdown(wait=False, cancel_futures=True)


def interruptibly(call: Callable[[Stop], Result]) -> Result:
    """Ctrl-C reaches only the main thread, and not within machine code. So that thread waits for another."""
    flag, answers = Stop(), queue.SimpleQueue()
    if threading.current_thread() is not threading.main_thread():
        return call(flag)
    try:
        _deputy(os.getpid()).put((functools.partial(call, flag), answers))
        while True:
            with contextlib.suppress(queue.Empty):
                result, error = answers.get(timeout=_PATIENCE)
                break
    finally:
        flag.value = True
    if error is not None:
        raise error
    return result


@functools.cache
def _deputy(process: int) -> queue.SimpleQueue:
    """The calls for a thread that stays, since a new one takes a tenth of a short run. A fork needs its own."""

    def answer(call: Callable, answers: queue.SimpleQueue) -> None:
        try:
            answers.put((call(), None))
        except Exception as error:
            answers.put((None, error))

    def serve() -> None:
        while True:
            answer(*calls.get())

    calls = queue.SimpleQueue()
    threading.Thread(target=serve, daemon=True).start()
    return calls


def cluster_threads(client: Any) -> int:
    try:
        from distributed import Client
    except ImportError:
        raise ImportError(
            'A sweep on a cluster needs Dask: pip install ".[dask]" in the dmac_jax folder.'
        ) from None
    if not isinstance(client, Client):
        raise TypeError(f"client must be a distributed.Client, got {client!r}.")
    return max(1, sum(client.nthreads().values()))  # pyright: ignore


@contextlib.contextmanager
def cluster(job: Callable, client: Any) -> Iterator[Workers]:
    import cloudpickle

    # As the result of a task, the job is unpickled once by each worker. Dask rebuilds it if a worker dies.
    shared = client.submit(_unpickle, cloudpickle.dumps(job), jax.config.read("jax_enable_x64"), pure=False)
    with client.get_executor(pure=False) as pool:
        yield Workers(lambda *args: pool.submit(_call, shared, *args), 4 * cluster_threads(client))


def _call(job: Callable, *args: Any) -> Any:
    return job(*args)


def _unpickle(pickled: bytes, x64: bool) -> Callable:
    import cloudpickle

    if jax.config.read("jax_enable_x64") != x64:
        raise RuntimeError(
            f"The client and a worker differ in precision. Set JAX_ENABLE_X64={int(x64)} for the workers."
        )
    return cloudpickle.loads(pickled)
