"""Files from the first version of each format. They must keep opening, so never regenerate them."""

import json
from pathlib import Path

import numpy as np
import xarray as xr

import dmac_jax as dmac
from dmac_jax._files.study import read_study

STORED = Path(__file__).with_name("stored")


def test_result_and_store_of_version_1():
    study, plain = dmac.load(STORED / "result_v1.nc"), xr.load_dataset(STORED / "result_v1.nc")
    xr.testing.assert_equal(study, plain)
    xr.testing.assert_equal(dmac.load(STORED / "store_v1"), plain)
    assert list(dmac.summarize(study).runs) == [2, 2]


def test_checkpoint_of_version_1():
    raw = json.loads((STORED / "checkpoint_v1.json").read_text())["state"]
    controller = dmac.OnlineController.load(STORED / "checkpoint_v1.json")
    np.testing.assert_array_equal(controller.state.theta, raw["estimate.theta"])
    np.testing.assert_array_equal(controller.state.K, raw["K"])
    assert controller.update([np.nan, np.nan], 1) == raw["u"]


def test_study_file_of_version_1():
    experiment, sweep, tune = read_study(STORED / "study_v1.toml")
    assert (experiment.plant.mu, experiment.controller.limits.u_max, experiment.steps) == (2, 20, 500)
    assert (sweep["grid"]["mu"], tune["bounds"]) == ([1, 2], {"R": [0.1, 10]})
