"""Dynamic Mode Adaptive Control in JAX."""

import os

import jax

if "JAX_ENABLE_X64" not in os.environ:
    jax.config.update("jax_enable_x64", True)

from . import examples, plants
from ._control import DMAC, Controller, Decision
from ._experiment import Experiment
from ._riccati import RiccatiSolution, dare
from ._simulation import simulate
from ._status import Status
from ._trajectory import Trajectory
