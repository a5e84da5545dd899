"""Tanks, heaters, a reactor and a column."""

from typing import Any

import jax.numpy as jnp

from .._loop.experiment import Experiment
from ..plants import ODE
from ._task import two_set_points


def reactor() -> Experiment:
    """Hold the temperature of an exothermic stirred tank by its cooling jacket.

    x is the concentration (mol/L) and the temperature (K), u the jacket's temperature (K), and time
    is in minutes. The numbers are those of the common teaching model, which many public examples share.
    """

    def f(t: Any, x: Any, u: Any, p: dict) -> Any:
        concentration, temperature = x
        rate = p["frequency"] * jnp.exp(-p["activation"] / temperature) * concentration
        flow = p["dilution"] * (p["feed_temperature"] - temperature)
        cooling = p["cooling"] * (u[0] - temperature)
        return p["dilution"] * (p["feed"] - concentration) - rate, flow + p["heat"] * rate + cooling

    params = {"dilution": 1, "feed": 1, "feed_temperature": 350, "frequency": 7.2e10, "activation": 8750}
    params |= {"heat": 5e4 / 239, "cooling": 5e4 / 23900}
    names = {"x": ["concentration (mol/L)", "temperature (K)"], "u": ["jacket (K)"], "time": "min"}
    names["params"] = [
        "dilution (1/min)",
        "feed (mol/L)",
        "feed_temperature (K)",
        "activation (K)",
        "frequency (1/min)",
        "cooling (1/min)",
    ]
    plant = ODE(f, x0=[0.877, 324.5], dt=0.05, params=params, signal_names=names)
    return two_set_points(plant, (330, 318), limits=(280, 320), u_offset=300, scale=[0.1, 10], tracked=(1,))


def four_tanks() -> Experiment:
    """Hold the two lower levels of four coupled tanks by two pumps.

    Levels are in cm, pump voltages in V, and time in seconds. The numbers are the minimum-phase
    setting of K. H. Johansson, IEEE Trans. Control Systems Technology 8(3), 2000.
    """

    def f(t: Any, x: Any, u: Any, p: dict) -> Any:
        out = p["outlets"] * jnp.sqrt(2 * 981 * jnp.maximum(x, 1e-9))
        split = jnp.minimum(p["split"], 1)  # A valve passes at most all of its flow.
        lower, upper = split * p["pumps"] * u, (1 - split) * p["pumps"] * u
        return (jnp.concatenate([lower + out[2:], upper[::-1]]) - out) / p["areas"]

    params = {
        "split": [0.7, 0.6],
        "pumps": [3.33, 3.35],
        "areas": [28, 32, 28, 32],
        "outlets": [0.071, 0.057, 0.071, 0.057],
    }
    names = {
        "x": ["level 1 (cm)", "level 2 (cm)", "level 3 (cm)", "level 4 (cm)"],
        "u": ["pump 1 (V)", "pump 2 (V)"],
        "time": "s",
    }
    names["params"] = ["areas (cm²)", "outlets (cm²)"]
    plant = ODE(f, x0=[12.3, 12.8, 1.63, 1.41], dt=5, n_inputs=2, params=params, signal_names=names)
    return two_set_points(
        plant, ([14, 12], [11, 13]), limits=(0, 6), u_offset=3, scale=[2, 2, 1, 1], tracked=(0, 1)
    )


def heater_with_dead_time() -> Experiment:
    """Hold the temperature of a heater whose sensor sits 20 s downstream.

    x is in °C, u in % of full power, and time in seconds. The numbers are illustrative.
    """

    def f(t: Any, x: Any, u: Any, p: dict) -> Any:
        return (p["ambient"] + p["gain"] * u[0] - x[0]) / p["time_constant"]

    params = {"ambient": 21, "gain": 0.7, "time_constant": 150}
    names = {"x": ["temperature (°C)"], "u": ["power (%)"], "time": "s"}
    names["params"] = ["ambient (°C)", "gain (°C/%)", "time_constant (s)"]
    plant = ODE(f, x0=[21], dt=4, delay=20, params=params, signal_names=names)
    return two_set_points(plant, (50, 40), limits=(0, 100), scale=[20])


def inverse_response() -> Experiment:
    """Control (1 − 2s)/((3s + 1)(s + 1)), whose output first moves the wrong way.

    It has no units. x holds the two lags and the output, which alone is measured.
    """

    def f(t: Any, x: Any, u: Any, p: dict) -> Any:
        slow, fast = (u[0] - x[0]) / p["slow_lag"], (x[0] - x[1]) / p["fast_lag"]
        return slow, fast, fast - p["inverse_time"] * (slow - fast) / p["fast_lag"]

    params = {"slow_lag": 3, "fast_lag": 1, "inverse_time": 2}
    names = {"x": ["slow lag", "fast lag", "output"], "xi": ["output"], "u": ["input"]}
    plant = ODE(f, x0=[0, 0, 0], dt=0.25, measure=lambda x: x[2], params=params, signal_names=names)
    return two_set_points(plant, (1, -0.5), limits=(-3, 3), scale=[1])


def distillation() -> Experiment:
    """Hold the purities at the top and the bottom of Wood and Berry's column by reflux and steam.

    Each of the four paths is a lag behind its own dead time. Signals are deviations, and time is in
    minutes. The numbers agree with the MathWorks example "Design MPC Controller for Plant with Delays".
    """

    def f(t: Any, x: Any, u: Any, p: dict) -> Any:
        return ((p["gains"] * u - x.reshape(2, 2)) / p["time_constants"]).ravel()

    params = {"gains": [[12.8, -18.9], [6.6, -19.4]], "time_constants": [[16.7, 21], [10.9, 14.4]]}
    names = {"xi": ["top purity", "bottom purity"], "u": ["reflux", "steam"], "time": "min"}
    names["params"] = ["time_constants (min)"]
    plant = ODE(
        f,
        x0=[0] * 4,
        dt=1,
        n_inputs=2,
        delay=[[1, 3], [7, 3]],
        measure=lambda x: x[::2] + x[1::2],
        params=params,
        signal_names=names,
    )
    return two_set_points(plant, ([1, 0], [0.5, 1]), limits=(-0.5, 0.5), scale=[1, 1], tracked=(0, 1))


def conical_tank() -> Experiment:
    """Hold the level of a tank that widens upwards, so that it is five times as slow when high.

    x is in m, u in m³/min, and time in minutes. The numbers are illustrative.
    """

    def f(t: Any, x: Any, u: Any, p: dict) -> Any:
        return (u[0] - p["outlet"] * jnp.sqrt(jnp.maximum(x[0], 1e-9))) / (p["base"] + p["flare"] * x[0] ** 2)

    params = {"outlet": 1, "base": 0.5, "flare": 10}
    names = {"x": ["level (m)"], "u": ["inflow (m³/min)"], "time": "min"}
    names["params"] = ["base (m²)"]
    plant = ODE(f, x0=[1], dt=1, params=params, signal_names=names)
    return two_set_points(plant, (1.5, 0.6), limits=(0, 2), u_offset=1, scale=[0.5])
