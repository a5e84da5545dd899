"""One study in plain numbers, so that the rivals get exactly the product's inputs."""

import dataclasses

import numpy as np

import dmac_jax as dmac


@dataclasses.dataclass(frozen=True)
class Problem:
    name: str
    steps: int
    dt: float
    rtol: float
    atol: float
    parameter: float  # μ or ν
    sensors: np.ndarray
    output: int  # The entry of ξ that tracks the reference 1.
    forgetting: float
    P0: float
    Q: float
    R: float
    integrator_scale: float
    covariance_limit: float
    direction: float
    x0: np.ndarray  # One row per run.
    excitation: np.ndarray  # One row per run. Rivals are spared the cost of random numbers.

    def first(self, runs: int) -> "Problem":
        return dataclasses.replace(self, x0=self.x0[:runs], excitation=self.excitation[:runs])


def of_example(name: str, runs: int) -> Problem:
    experiment = getattr(dmac.examples, name)()
    plant, controller = experiment.plant, experiment.controller
    scalars = ("forgetting", "P0", "Q", "R", "integrator_scale", "covariance_limit")
    return Problem(
        name=name,
        steps=experiment.steps,
        **{key: float(getattr(plant, key)) for key in ("dt", "rtol", "atol")},
        parameter=float(plant.nu if name == "burgers" else plant.mu),
        sensors=np.array(getattr(plant, "sensors", (0, 1))),
        output=int(controller.C.argmax()),
        **{key: float(getattr(controller, key)) for key in scalars},
        direction=float(controller.control_direction),
        x0=dmac.sweep(experiment.replace(steps=1), seeds=runs, keep="x").x.values[:, 0],
        excitation=dmac.sweep(experiment, seeds=runs, keep="v").v.values[..., 0],
    )
