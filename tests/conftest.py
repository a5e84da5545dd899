import os

# On tiny matrices, spinning BLAS threads only take the core of the other test worker.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# XLA's optimiser takes longer than it saves on tests this small. `.ci/run` has a second pass with it.
os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=0 --xla_llvm_disable_expensive_passes=true")

import gc
from pathlib import Path

import jax
import matplotlib
import matplotlib.pyplot as plt
import pytest

from dmac_jax import _lanes

matplotlib.use("Agg")
gc.set_threshold(100_000)  # Tracing makes many small objects, and few cycles.


@pytest.fixture(scope="session", autouse=True)
def shared_compilation_cache(tmp_path_factory):
    """Compiling takes most of the time, so workers and subprocesses share a cache that starts empty."""
    base = tmp_path_factory.getbasetemp()
    cache = str((base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "compiled")
    os.environ["JAX_COMPILATION_CACHE_DIR"] = cache
    jax.config.update("jax_compilation_cache_dir", cache)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture
def outside_data():
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the outside test data in ../shared/data are absent")
    return folder


@pytest.fixture
def compilations(monkeypatch):
    """A list that gains an entry whenever XLA or the lane compiler is asked for code."""
    events, in_lanes = [], _lanes.compile
    monkeypatch.setattr(_lanes, "compile", lambda *args: events.append("lanes") or in_lanes(*args))

    def listen(event, *_, **__):
        if "backend_compile" in event:
            events.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield events
    jax.monitoring.unregister_event_duration_listener(listen)
