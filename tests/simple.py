"""A plant and controllers so simple that their runs can be worked out by hand."""

import os
import subprocess
import sys

import jax
import jax.numpy as jnp

import dmac_jax as dmac

_OTHERS = ["burgers", "burgers_field", "unstable_linear", "van_der_pol", "heated_plate", "vibrating_beam", "wake"]
GALLERY = [name for name in dmac.examples.__all__ if name not in _OTHERS]

lag = dmac.plants.Linear([[0.5]], [1.0], x0=[0])


class Idle(dmac.Controller):
    def init(self, n_measured, n_inputs):
        return jnp.zeros(n_inputs)

    def step(self, state, xi, reference, key):
        return state, dmac.Decision(u=state)


class Proportional(dmac.Controller):
    gain: jax.Array

    def init(self, n_measured, n_inputs):
        return ()

    def step(self, state, xi, reference, key):
        return state, dmac.Decision(u=self.gain * (reference - self.C @ xi))


def idling(plant, steps=3, **task):
    return dmac.Experiment(plant, Idle(C=[1] + [0] * (plant.n_measured - 1)), 0, steps, **task)


def python(code, *args, **environment):
    """Run a program in a fresh process."""
    command = [sys.executable, "-c", code, *map(str, args)]
    return subprocess.run(
        command, env=os.environ | environment, capture_output=True, timeout=200, encoding="latin-1"
    )
