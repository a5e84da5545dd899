"""Masses, pendulums and vehicles."""

from typing import Any

import jax.numpy as jnp

from .._loop.experiment import Experiment
from ..plants import ODE
from ._task import two_set_points


def inverted_pendulum() -> Experiment:
    """Hold a pendulum near upright by a torque at its pivot.

    x is the angle (rad) and its rate, u an angular acceleration, and time is in seconds. The numbers are
    illustrative.
    """

    def f(t: Any, x: Any, u: Any, p: dict) -> Any:
        return x[1], 9.81 / p["length"] * jnp.sin(x[0]) - p["damping"] * x[1] + u[0]

    params = {"length": 1, "damping": 0.1}
    names = {"x": ["angle (rad)", "rate (rad/s)"], "u": ["drive (rad/s²)"], "time": "s"}
    names["params"] = ["length (m)", "damping (1/s)"]
    plant = ODE(f, x0=[0, 0], dt=0.02, params=params, signal_names=names)
    return two_set_points(plant, (0.2, -0.2), limits=(-10, 10), scale=[0.3, 1])


def cart_pole() -> Experiment:
    """Move a cart while balancing a pole on it.

    x is the position (m), the speed, the angle (rad) and its rate, u a force (N), and time is in
    seconds. The masses and the length are those of the CartPole benchmark of reinforcement learning.
    """

    def f(t: Any, x: Any, u: Any, p: dict) -> Any:
        sin, cos, mass = jnp.sin(x[2]), jnp.cos(x[2]), p["cart_mass"] + p["pole_mass"]
        moment = p["pole_mass"] * p["half_length"]
        push = (u[0] + moment * x[3] ** 2 * sin) / mass
        turn = (9.8 * sin - cos * push) / (4 / 3 * p["half_length"] - moment * cos**2 / mass)
        return x[1], push - moment * turn * cos / mass, x[3], turn

    params = {"cart_mass": 1, "pole_mass": 0.1, "half_length": 0.5}
    names = {"x": ["position (m)", "speed (m/s)", "angle (rad)", "rate (rad/s)"], "u": ["force (N)"], "time": "s"}
    names["params"] = ["cart_mass (kg)", "pole_mass (kg)", "half_length (m)"]
    plant = ODE(f, x0=[0, 0, 0, 0], dt=0.02, params=params, signal_names=names)
    return two_set_points(plant, (0.5, -0.5), limits=(-20, 20), scale=[1, 1, 0.2, 1])


def free_mass() -> Experiment:
    """Place a mass that nothing holds or brakes, seeing only its position.

    x is in m and m/s, u in N, and time in seconds.
    """

    def f(t: Any, x: Any, u: Any, p: dict) -> Any:
        return x[1], u[0] / p["mass"]

    params = {"mass": 1}
    names = {"x": ["position (m)", "speed (m/s)"], "xi": ["position (m)"], "u": ["force (N)"], "time": "s"}
    names["params"] = ["mass (kg)"]
    plant = ODE(f, x0=[0, 0], dt=0.1, measure=lambda x: x[0], params=params, signal_names=names)
    return two_set_points(plant, (1, -0.5), limits=(-2, 2), scale=[1])


def ringing_spring() -> Experiment:
    """Place a barely damped mass on a spring, seeing only its position.

    x is in m and m/s, u in N, and time in seconds. The numbers are illustrative.
    """

    def f(t: Any, x: Any, u: Any, p: dict) -> Any:
        return x[1], (u[0] - p["stiffness"] * x[0] - p["damping"] * x[1]) / p["mass"]

    params = {"mass": 1, "stiffness": 4, "damping": 0.1}
    names = {"x": ["position (m)", "speed (m/s)"], "xi": ["position (m)"], "u": ["force (N)"], "time": "s"}
    names["params"] = ["mass (kg)", "stiffness (N/m)", "damping (N·s/m)"]
    plant = ODE(f, x0=[0, 0], dt=0.1, measure=lambda x: x[0], params=params, signal_names=names)
    return two_set_points(plant, (1, -0.5), limits=(-10, 10), scale=[1])


def duffing() -> Experiment:
    """Hold Duffing's oscillator on the hill between its two wells, and then in the far one.

    It has no units.
    """

    def f(t: Any, x: Any, u: Any, p: dict) -> Any:
        return x[1], u[0] - p["damping"] * x[1] + p["linear"] * x[0] - p["cubic"] * x[0] ** 3

    params = {"damping": 0.3, "linear": 1, "cubic": 1}
    names = {"x": ["position", "speed"], "u": ["force"]}
    plant = ODE(f, x0=[1, 0], dt=0.1, params=params, signal_names=names)
    return two_set_points(plant, (0, -1.2), limits=(-3, 3), scale=[1, 1])


def aircraft_pitch() -> Experiment:
    """Hold the pitch of an airliner by its elevator.

    x is the angle of attack, the pitch rate and the pitch, angles are in rad, and time is in seconds.
    The numbers are those of the University of Michigan's Control Tutorials for MATLAB.
    """

    def f(t: Any, x: Any, u: Any, p: dict) -> Any:
        attack, rate, _ = x
        lift = 56.7 * rate - p["lift"] * attack + 0.232 * p["elevator"] * u[0]
        return lift, 0.0203 * p["elevator"] * u[0] - p["stability"] * attack - p["damping"] * rate, 56.7 * rate

    params = {"lift": 0.313, "stability": 0.0139, "damping": 0.426, "elevator": 1}
    names = {
        "x": ["angle of attack (rad)", "scaled pitch rate", "pitch (rad)"],
        "u": ["elevator (rad)"],
        "time": "s",
    }
    plant = ODE(f, x0=[0, 0, 0], dt=0.1, params=params, signal_names=names)
    return two_set_points(plant, (0.2, -0.1), limits=(-0.44, 0.44), scale=[0.1, 0.003, 0.2], tracked=(2,))


def cruise() -> Experiment:
    """Hold the speed of a car in fourth gear by its throttle.

    x is in m/s, u from 0 to 1, the slope in rad, and time in seconds. The numbers are from Åström and
    Murray's *Feedback Systems*, as python-control's cruise control example has them.
    """

    def f(t: Any, x: Any, u: Any, p: dict) -> Any:
        torque = 190 * jnp.maximum(1 - 0.4 * (p["gear"] * x[0] / 420 - 1) ** 2, 0)
        force = p["gear"] * torque * u[0] - p["drag"] * x[0] * jnp.abs(x[0])
        rolling = p["rolling"] * jnp.clip(x[0], -1, 1)  # Like the drag, it opposes a car that rolls back too.
        return force / p["mass"] - 9.8 * (rolling + jnp.sin(p["slope"]))

    params = {"mass": 1600, "gear": 12, "drag": 0.5, "rolling": 0.01, "slope": 0}
    names = {"x": ["speed (m/s)"], "u": ["throttle"], "time": "s"}
    names["params"] = ["mass (kg)", "gear (1/m)", "drag (kg/m)", "slope (rad)"]
    plant = ODE(f, x0=[20], dt=0.5, params=params, signal_names=names)
    return two_set_points(plant, (25, 22), limits=(0, 1), u_offset=0.17, scale=[5])
