"""What a GPU, macOS, a shared drive and a long day ask of the package."""

import errno
import gc
import tracemalloc
import weakref

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from simple import Proportional, idling, lag

import dmac_jax as dmac
from dmac_jax._arguments.fingerprint import operations
from dmac_jax._files import netcdf

decay = idling(lag, x0=1)
LARGE = 0.5 * jnp.eye(13)  # Smaller products are written out as sums.


def riccati(A):
    return dmac.dare(A, jnp.ones(13), 1, 1).X.sum()


def controller_step(A):
    controller = dmac.DMAC(theta0=jnp.c_[A, jnp.ones(13)])
    state, decision = controller.step(controller.init(13, 1), A[0], A[0], jax.random.key(0))
    return decision.u, state.P


def users_own_product(A):
    plant = dmac.plants.Map(lambda t, x, u, params: params["A"] @ x, x0=np.ones(13), params={"A": A})
    return dmac.simulate(idling(plant)).x.sum()


@pytest.mark.parametrize("function", [jax.grad(riccati), controller_step, jax.grad(users_own_product)])
def test_every_product_asks_for_full_precision(function):
    products = [
        each for each in operations(jax.make_jaxpr(function)(LARGE)) if each.primitive.name == "dot_general"
    ]
    assert {each.params["precision"] for each in products} == {(jax.lax.Precision.HIGHEST,) * 2}


def test_litter_of_a_file_browser_does_not_block_a_new_store(tmp_path):
    for name in (".DS_Store", "._study.nc", "Thumbs.db", "desktop.ini"):
        (tmp_path / name).write_bytes(b"\0")
    xr.testing.assert_identical(dmac.sweep(decay, seeds=2, store=tmp_path), dmac.load(tmp_path))


def test_write_reaches_the_platter_where_the_system_can_do_that(tmp_path, monkeypatch):
    fcntl, requests = pytest.importorskip("fcntl"), []

    def unsupported(descriptor, request):
        requests.append((request, (tmp_path / "run.csv").exists()))
        raise OSError(errno.ENOTSUP, "Not on this file system")

    run = dmac.simulate(decay)
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", unsupported)
    dmac.save(run, tmp_path / "run.csv")
    assert requests == [(51, False), (51, True)]  # The file, and then its folder.


@pytest.fixture
def part(tmp_path):
    dmac.sweep(decay, seeds=1, store=tmp_path)
    return next(tmp_path.glob("part-*"))


def test_part_that_another_program_has_locked_is_read(part):
    fcntl = pytest.importorskip("fcntl")
    with part.open("rb") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        assert dmac.load(part.parent).final_error == 0.25


@pytest.mark.parametrize("code", [errno.EACCES, errno.EAGAIN, errno.EIO])
def test_part_that_cannot_be_read_just_now_is_not_called_damaged(part, monkeypatch, code):
    def refusing(path, mode):
        if path == part:
            raise OSError(code, "In use")
        return open(path, mode)

    monkeypatch.setattr(netcdf, "open", refusing, raising=False)
    with pytest.raises(OSError, match="may be locked") as refusal:
        dmac.load(part.parent)
    assert "damaged" not in str(refusal.value) and "Delete" not in str(refusal.value)


def test_only_a_damaged_part_is_to_be_deleted(part, monkeypatch):
    monkeypatch.setitem(netcdf.VERSIONS, "dmac_jax part", 0)
    with pytest.raises(ValueError, match=r"Upgrade dmac_jax\.$"):
        dmac.load(part.parent)
    for content in (b"", part.read_bytes()[:1000]):
        part.write_bytes(content)
        with pytest.raises(ValueError, match=r"damaged.*Delete it"):
            dmac.load(part.parent)


def test_dropped_study_frees_its_memory_and_its_file_can_still_be_replayed(tmp_path):
    def study(seed):
        reference = np.random.default_rng(seed).normal(size=20_000)
        experiment = dmac.Experiment(lag, Proportional(C=[1], gain=jnp.array(0.5)), reference, len(reference))
        return dmac.sweep(experiment, seeds=1), weakref.ref(experiment.reference)

    dmac.save(study(0)[0], tmp_path / "study.nc")
    tracemalloc.start()
    references = [study(seed)[1] for seed in range(1, 4)]
    gc.collect()
    kept, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert kept < 300_000  # The settings of one study take 400 kB.
    assert all(reference() is None for reference in references)
    run = dmac.replay(dmac.load(tmp_path / "study.nc"), plot=False).run
    np.testing.assert_array_equal(run.r[:, 0], np.random.default_rng(0).normal(size=20_000))
