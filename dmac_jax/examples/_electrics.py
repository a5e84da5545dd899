"""A motor, a magnet and a converter."""

from typing import Any

import jax.numpy as jnp

from .._loop.experiment import Experiment
from ..plants import ODE
from ._task import two_set_points


def motor_speed() -> Experiment:
    """Hold the speed of a DC motor, seeing only that speed.

    x is the speed (rad/s) and the current (A), u is in V, and time in seconds. The numbers are those of
    the teaching example "DC Motor Speed Modeling in Simulink".
    """

    def f(t: Any, x: Any, u: Any, p: dict) -> Any:
        speed, current = x
        torque = p["motor_constant"] * current - p["friction"] * speed
        return torque / p["inertia"], (u[0] - p["resistance"] * current - p["motor_constant"] * speed) / p[
            "inductance"
        ]

    params = {"inertia": 0.01, "friction": 0.1, "motor_constant": 0.01, "resistance": 1, "inductance": 0.5}
    names = {"x": ["speed (rad/s)", "current (A)"], "xi": ["speed (rad/s)"], "u": ["voltage (V)"], "time": "s"}
    names["params"] = [
        "inertia (kg·m²)",
        "friction (N·m·s)",
        "motor_constant (N·m/A)",
        "resistance (Ω)",
        "inductance (H)",
    ]
    plant = ODE(f, x0=[0, 0], dt=0.05, measure=lambda x: x[0], params=params, signal_names=names)
    return two_set_points(plant, (1, -0.5), limits=(-24, 24), scale=[1])


def levitation() -> Experiment:
    """Hold a ball below an electromagnet, between stops at 5 and 15 mm.

    x is the gap (mm) and its rate, u is in A, and time in seconds. One ampere balances the ball at the
    gap `reach`. The numbers are illustrative.
    """

    def f(t: Any, x: Any, u: Any, p: dict) -> Any:
        fall = 9810 * (1 - (p["reach"] * u[0] / jnp.maximum(x[0], 2)) ** 2)
        beyond = x[0] - jnp.clip(x[0], 5, 15)
        return x[1], fall - p["stop_stiffness"] * beyond - p["stop_damping"] * x[1] * (beyond != 0)

    params = {"reach": 10, "stop_stiffness": 4e5, "stop_damping": 800}
    names = {"x": ["gap (mm)", "rate (mm/s)"], "u": ["current (A)"], "time": "s"}
    names["params"] = ["reach (mm)"]
    plant = ODE(f, x0=[10, 0], dt=0.002, params=params, signal_names=names)
    return two_set_points(plant, (11, 9), limits=(0, 2), u_offset=1, scale=[2, 100])


def buck_converter() -> Experiment:
    """Hold the output voltage of a step-down converter, averaged over its switching.

    x is the coil's current (A) and the voltage (V), u the duty cycle, and time is in seconds. The numbers
    are illustrative.
    """

    def f(t: Any, x: Any, u: Any, p: dict) -> Any:
        return (p["supply"] * u[0] - x[1]) / p["inductance"], (x[0] - x[1] / p["load"]) / p["capacitance"]

    params = {"supply": 24, "inductance": 1e-3, "capacitance": 1e-4, "load": 10}
    names = {"x": ["current (A)", "voltage (V)"], "u": ["duty cycle"], "time": "s"}
    names["params"] = ["supply (V)", "inductance (H)", "capacitance (F)", "load (Ω)"]
    plant = ODE(f, x0=[1.2, 12], dt=5e-5, params=params, signal_names=names)
    return two_set_points(plant, (15, 8), limits=(0, 1), u_offset=0.5, scale=[1, 5], tracked=(1,))
