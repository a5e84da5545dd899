"""Keep threads, or the workers of a Dask cluster, busy without queueing the whole study."""

import contextlib
import itertools
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import Any, NamedTuple

import jax
import numpy as np

from .kernel import Kernel, Results, Values


class Workers(NamedTuple):
    submit: Callable[[Values, np.ndarray], Future]
    task_size: int  # Runs in one task.
    window: int  # Tasks under way at once.

    def run(
        self, runs: np.ndarray, arguments: Callable[[np.ndarray], tuple[Values, np.ndarray]]
    ) -> Generator[tuple[np.ndarray, Results]]:
        """The results of these runs, with their indices, as they finish."""
        waiting = (runs[start : start + self.task_size] for start in range(0, len(runs), self.task_size))
        pending: dict[Future, np.ndarray] = {}
        try:
            while True:
                for task in itertools.islice(waiting, self.window - len(pending)):
                    pending[self.submit(*arguments(task))] = task
                if not pending:
                    return
                # The timeout lets Ctrl-C through on platforms where a wait cannot be interrupted.
                for future in wait(pending, timeout=0.5, return_when=FIRST_COMPLETED).done:
                    yield pending.pop(future), future.result()
        finally:
            for future in pending:
                future.cancel()


@contextlib.contextmanager
def local(kernel: Kernel, threads: int) -> Iterator[Workers]:
    pool = ThreadPoolExecutor(threads)
    try:
        yield Workers(lambda *task: pool.submit(kernel, *task), kernel.size * jax.local_device_count(), 2 * threads)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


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
def cluster(kernel: Kernel, client: Any, runs: int) -> Iterator[Workers]:
    import cloudpickle

    # As the result of a task, the kernel is unpickled once by each worker, so that a user's
    # function keeps its identity and is not compiled again. Dask rebuilds it if a worker dies.
    shared = client.submit(_unpickle, cloudpickle.dumps(kernel), jax.config.read("jax_enable_x64"), pure=False)
    threads = cluster_threads(client)
    chunks = int(np.clip(runs // (kernel.size * threads * 8), 1, 16))
    with client.get_executor(pure=False) as pool:
        yield Workers(lambda *task: pool.submit(Kernel.__call__, shared, *task), chunks * kernel.size, 4 * threads)


def _unpickle(pickled: bytes, x64: bool) -> Kernel:
    import cloudpickle

    if jax.config.read("jax_enable_x64") != x64:
        raise RuntimeError(
            f"The client and a worker differ in precision. Set JAX_ENABLE_X64={int(x64)} for the workers."
        )
    return cloudpickle.loads(pickled)
