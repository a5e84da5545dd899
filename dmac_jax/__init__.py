"""Dynamic Mode Adaptive Control in JAX."""

import importlib
import os
from typing import TYPE_CHECKING, Any

import jax

if "JAX_ENABLE_X64" not in os.environ:
    jax.config.update("jax_enable_x64", True)

from . import examples, plants
from ._control import DMAC, LQR, PID, RCAC, AutoDMAC, Controller, Decision, InputLimits, OperatingPoint, Probing
from ._estimation.interface import Estimator
from ._estimation.recursive import RLS
from ._loop.experiment import Experiment
from ._loop.simulation import simulate
from ._loop.trajectory import Trajectory
from ._machine.cache import uncollected as _uncollected
from ._machine.roads import last_road
from ._machine.vectorising import batch
from ._online.controller import OnlineController
from ._outcomes.status import Status
from ._riccati import RiccatiSolution, dare

if TYPE_CHECKING:
    from . import plotting, theory
    from ._exploring import explore
    from ._export import export
    from ._identification import Fit, identify
    from ._margins import Margins, margins
    from ._modes import Modes, modes
    from ._studies import BreakingPoint, Replay, breaking_point, load, replay, save, sobol_indices, summarize, sweep
    from ._tuning import Tuned, tune

__all__ = [
    "DMAC",
    "LQR",
    "PID",
    "RCAC",
    "RLS",
    "AutoDMAC",
    "BreakingPoint",
    "Controller",
    "Decision",
    "Estimator",
    "Experiment",
    "Fit",
    "InputLimits",
    "Margins",
    "Modes",
    "OnlineController",
    "OperatingPoint",
    "Probing",
    "Replay",
    "RiccatiSolution",
    "Status",
    "Trajectory",
    "Tuned",
    "batch",
    "breaking_point",
    "dare",
    "examples",
    "explore",
    "export",
    "identify",
    "last_road",
    "load",
    "margins",
    "modes",
    "plants",
    "plotting",
    "replay",
    "save",
    "simulate",
    "sobol_indices",
    "summarize",
    "sweep",
    "theory",
    "tune",
]

# These need SciPy, matplotlib, xarray or pandas, which are slow to import, so they load on first use.
_LAZY = {
    "plotting": "plotting",
    "theory": "theory",
    "explore": "_exploring",
    "export": "_export",
    **dict.fromkeys(("Margins", "margins"), "_margins"),
    **dict.fromkeys(("Modes", "modes"), "_modes"),
    **dict.fromkeys(("Fit", "identify"), "_identification"),
    **dict.fromkeys(("Tuned", "tune"), "_tuning"),
    **dict.fromkeys(("BreakingPoint", "Replay", "breaking_point", "replay", "sobol_indices"), "_studies"),
    **dict.fromkeys(("load", "save", "summarize", "sweep"), "_studies"),
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    with _uncollected():
        module = importlib.import_module(f".{_LAZY[name]}", __name__)
    return module if name == _LAZY[name] else getattr(module, name)


def __dir__() -> list[str]:
    return __all__
