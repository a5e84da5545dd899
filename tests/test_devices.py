import os
import re
import signal
import subprocess
import sys
import threading
import time

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import dmac_jax as dmac
from dmac_jax._machine.kernel import Kernel, Load

linear = dmac.examples.unstable_linear()


def sweep_elsewhere(tmp_path, **environment):
    code = (
        "import sys, jax, dmac_jax as dmac;"
        "study = dmac.sweep(dmac.examples.unstable_linear(), {'R': [0.1, 1]}, seeds=7);"
        "dmac.save(study.assign_attrs(devices=jax.local_device_count()), sys.argv[1])"
    )
    subprocess.run([sys.executable, "-c", code, tmp_path / "study.nc"], env=os.environ | environment, check=True)
    return dmac.load(tmp_path / "study.nc")


def test_several_devices_share_a_batch_that_does_not_divide_evenly(tmp_path):
    study = sweep_elsewhere(tmp_path, JAX_NUM_CPU_DEVICES="3", DMAC_ROAD="plain")
    assert study.devices == 3
    expected = [
        [dmac.simulate(linear.replace(R=R), seed).metrics["rms_error"] for seed in range(7)] for R in (0.1, 1)
    ]
    np.testing.assert_allclose(study.rms_error, expected, rtol=1e-8)


def test_float32_is_respected(tmp_path):
    study = sweep_elsewhere(tmp_path, JAX_ENABLE_X64="0")
    assert study.final_error.dtype == np.float32
    assert (study.final_error < 0.05).all()


def test_accelerator_gets_one_large_batch(monkeypatch):
    def rows():
        kernel = Kernel(jnp.sin, None, (np.zeros(()),), Load(runs=100_000, steps=1000, footprint=9, run_bytes=0))
        return kernel.prepare((np.zeros(1),))[1]

    assert rows() <= 2048
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert rows() == 100_000


@pytest.mark.parametrize("transform", [lambda f: f, jax.grad], ids=["value", "gradient"])
def test_kernel_lowers_for_cuda_with_no_host_callback(transform):
    def loss(experiment):
        return jax.vmap(dmac.simulate, (None, 0))(experiment, jnp.arange(8)).metrics["rms_error"].sum()

    vdp = dmac.examples.van_der_pol()
    exported = jax.export.export(jax.jit(transform(lambda R: loss(vdp.replace(R=R)))), platforms=["cuda"])(1.0)
    assert "stablehlo.while" in exported.mlir_module()
    assert not re.search(r"custom_call @\w*(callback|lapack)|outfeed|infeed", exported.mlir_module())


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_cluster_gives_the_local_result_although_a_worker_is_killed(tmp_path):
    def tank(t, x, u, params):
        return params["keep"] * x + jnp.tanh(u)

    experiment = dmac.Experiment(dmac.plants.Map(tank, x0=0, params={"keep": 0.5}), dmac.DMAC(C=1), 1, 2000)
    study = {"experiment": experiment, "grid": {"keep": [0.5, 0.9]}, "seeds": 1000, "chunk_size": 8}
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        victim, runs_at_kill = next(iter(client.run(os.getpid).values())), []

        def kill_midway():
            deadline = time.monotonic() + 300
            while not list(tmp_path.glob("part-*")) and time.monotonic() < deadline:
                time.sleep(0.01)
            os.kill(victim, signal.SIGKILL)
            runs_at_kill.append(int((dmac.load(tmp_path).status >= 0).sum()))

        killer = threading.Thread(target=kill_midway, daemon=True)
        killer.start()
        remote = dmac.sweep(**study, client=client, store=tmp_path)
        killer.join()
    assert 0 < runs_at_kill[0] < 2000
    xr.testing.assert_identical(remote, dmac.sweep(**study))
