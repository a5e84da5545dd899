"""Keep a pool of workers busy with chunks, without queueing the whole study."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait

import numpy as np

from .kernel import Results


def as_finished(
    submit: Callable[[np.ndarray], Future], chunks: Iterable[np.ndarray], window: int
) -> Iterator[tuple[np.ndarray, Results]]:
    """Each chunk of run indices with its results, with at most `window` chunks under way."""
    waiting, pending = iter(chunks), {}
    try:
        while True:
            pending |= {submit(chunk): chunk for chunk in itertools.islice(waiting, window - len(pending))}
            if not pending:
                return
            # The timeout lets Ctrl-C through on platforms where a wait cannot be interrupted.
            for future in wait(pending, timeout=0.5, return_when=FIRST_COMPLETED).done:
                yield pending.pop(future), future.result()
    finally:
        for future in pending:
            future.cancel()
