import numpy as np
import pytest

import dmac_jax as dmac


def test_linear_plant_is_identified_and_stabilised():
    experiment = dmac.examples.unstable_linear()
    run = dmac.simulate(experiment)
    assert np.linalg.norm(run.theta[-1] - np.hstack([experiment.plant.A, experiment.plant.B])) < 1e-2
    assert np.abs(run.x[500:]).max() < 1e-2


@pytest.mark.parametrize("example", [dmac.examples.van_der_pol, dmac.examples.burgers])
def test_default_examples_track(example):
    assert (dmac.sweep(example(), seeds=256).final_error < 0.05).mean() >= 0.99


def test_burgers_as_published_is_reported_as_diverged():
    study = dmac.sweep(dmac.examples.burgers(as_published=True), seeds=64)
    assert (study.status == dmac.Status.DIVERGED).all()
