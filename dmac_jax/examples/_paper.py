"""The paper's three experiments, ready to run.

The paper gives no horizons, and v̄ only for the linear plant; these use v̄ = 0.01 throughout.
"""

import numpy as np

from .._control import DMAC
from .._loop.experiment import Experiment
from ..plants import Burgers, Linear, VanDerPol


def unstable_linear(as_published: bool = False) -> Experiment:
    """Stabilise an unknown, unstable linear plant. The paper's settings need no change."""
    return Experiment(
        plant=Linear(A=[[1.05, 0.25], [-0.1, 0.98]], B=[0.12, 0.25], x0=[1, -0.5]),
        controller=DMAC(forgetting=0.995, P0=1e3, Q=1.0, R=0.2, excitation=0.01),
        steps=1000,
    )


def van_der_pol(as_published: bool = False) -> Experiment:
    """Hold the Van der Pol oscillator at position 1.

    Unless `as_published`, this adds `integrator_scale=dt` and `covariance_limit=P0`.
    """
    published = Experiment(
        plant=VanDerPol(mu=1.0, dt=0.1),
        controller=DMAC(C=[1, 0], forgetting=0.995, P0=1e-2, Q=1.0, R=1.0, excitation=0.01),
        reference=1.0,
        steps=1000,
    )
    return published if as_published else published.replace(integrator_scale=0.1, covariance_limit=1e-2)


def burgers(as_published: bool = False) -> Experiment:
    """Hold one node of a Burgers flow at 1, measuring 7 of its 100 nodes.

    As published it diverges. Otherwise this adds `integrator_scale=dt`, `covariance_limit=P0` and
    `control_direction=+1`.
    """
    published = Experiment(
        plant=Burgers(nu=0.1, dt=0.01),
        controller=DMAC(C=np.eye(7)[4], forgetting=0.9995, P0=1e-2, Q=10.0, R=0.1, excitation=0.01),
        reference=1.0,
        steps=6000,
    )
    if as_published:
        return published
    return published.replace(integrator_scale=0.01, covariance_limit=1e-2, control_direction=1)


def burgers_field() -> Experiment:
    """`burgers`, measuring all 100 nodes. `DMAC` has the same settings, and models six modes of them."""
    sparse = burgers()
    return sparse.replace(sensors=range(100), C=np.eye(100)[60], modes=6)
