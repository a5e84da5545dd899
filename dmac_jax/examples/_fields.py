"""A structure, a flow and a field of temperatures, each behind as many sensors as you like."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from .._arguments import checks
from .._control import AutoDMAC, InputLimits, OperatingPoint
from .._loop.experiment import Experiment
from ..plants import ODE, Map

_ROOTS = np.array([1.8751040687, 4.6940911330, 7.8547574382, 10.9955407349])  # Of cos β cosh β = −1.


def vibrating_beam(sensors: int = 40) -> Experiment:
    """Calm a steel ruler that is clamped at one end, and has just been let go.

    The sensors see its deflection (mm) at even steps up to the tip, and u is a force (N) at 0.3 of its length. It
    is 0.5 m long, 30 mm wide and 1 mm thick, with a `damping` ratio of 0.1%. x holds the amplitudes of the first
    four modes of an Euler-Bernoulli cantilever (Rao, *Mechanical Vibrations*), and then their rates.
    """
    length, width, thickness, youngs_modulus, density = 0.5, 0.03, 0.001, 200e9, 7850
    mass = density * length * width * thickness
    frequencies = _ROOTS**2 * np.sqrt(youngs_modulus * width * thickness**3 / 12 / (mass * length**3))

    def shapes(places: Any) -> np.ndarray:
        """Each has a mean square of 1 along the beam."""
        x = _ROOTS * np.asarray(places)[:, None]
        ratio = (np.cosh(_ROOTS) + np.cos(_ROOTS)) / (np.sinh(_ROOTS) + np.sin(_ROOTS))
        return np.cosh(x) - np.cos(x) - ratio * (np.sinh(x) - np.sin(x))

    places = np.arange(1, checks.integer("sensors")(sensors) + 1) / sensors
    seen, forcing = shapes(places), 1000 * shapes([0.3])[0] / mass

    def f(t: Any, x: Any, u: Any, p: dict) -> Any:
        w = frequencies * jnp.sqrt(p["stiffness"])
        return jnp.concatenate([x[4:], forcing * u[0] - 2 * p["damping"] * w * x[4:] - w**2 * x[:4]])

    plant = ODE(
        f,
        x0=[2.5, 1.2, 0.5, 0, 0, 0, 0, 0],
        dt=0.004,
        params={"damping": 0.001, "stiffness": 1},
        measure=lambda x: seen @ x[:4],
        signal_names={"xi": [f"at {length * x:.4g} m (mm)" for x in places], "u": ["force (N)"], "time": "s"},
    )
    controller = AutoDMAC(None, limits=InputLimits(-0.4, 0.4), operating_point=OperatingPoint(xi_scale=5))
    return Experiment(plant, controller, steps=500, sensor_noise=0.01, tolerance=0.25)


def wake(sensors: int = 64) -> Experiment:
    """Stop a wake from shedding vortices, by forcing it upstream.

    This is the complex Ginzburg-Landau equation, ∂q/∂t = −ν ∂q/∂x + γ ∂²q/∂x² + (μ₀ − 0.04 − 0.005x²)q − |q|²q,
    with ν = 2 + 0.4i and γ = 1 − i. With `mu0` = 0.41 it is the supercritical case of Bagheri, Henningson,
    Hœpffner and Schmid (2009), in which a wave grows at the rate 0.0123. The sensors see the real part of q, from
    x = −10 to 20. The two inputs are the real and the imaginary part of a force round x = −5.
    """
    from scipy.linalg import expm

    # The field is a Fourier series through these nodes. It has died away long before either end.
    nodes, span, dt = 48, 56, 0.5
    x, k = np.arange(nodes) * span / nodes - 24, 2 * np.pi * np.fft.fftfreq(nodes, span / nodes)
    to_series = np.linalg.inv(waves := np.exp(1j * np.outer(x, k)))
    rates = waves * (-(2 + 0.4j) * 1j * k - (1 - 1j) * k**2) @ to_series + np.diag(-0.04 - 0.005 * x**2)
    step = expm(dt * np.block([[rates, np.exp(-(((x[:, None] + 5) / 2) ** 2))], [np.zeros((1, nodes + 1))]]))[:-1]
    step = np.asarray(step, complex)
    A, B = (np.block([[M.real, -M.imag], [M.imag, M.real]]) for M in (step[:, :-1], step[:, -1:]))
    places = np.linspace(-10, 20, checks.integer("sensors")(sensors))
    seen = np.exp(1j * np.outer(places, k)) @ to_series
    seen = np.hstack([np.real(seen), -np.imag(seen)])

    def f(t: Any, q: Any, u: Any, p: dict) -> Any:
        """The cubic term, and then the linear ones, each solved exactly."""
        saturated = q / jnp.sqrt(1 + 2 * dt * jnp.tile(q[:nodes] ** 2 + q[nodes:] ** 2, 2))
        return jnp.exp(p["mu0"] * dt) * (A @ saturated) + B @ u

    start = 0.25 * np.exp(-(((x - 7) / 6) ** 2) + 0.5j * x)
    plant = Map(
        f,
        x0=np.r_[start.real, start.imag],
        dt=dt,
        n_inputs=2,
        params={"mu0": 0.41},
        measure=lambda q: seen @ q,
        signal_names={"xi": [f"at x = {x:.4g}" for x in places], "u": ["force, real", "force, imaginary"]},
    )
    controller = AutoDMAC(None, limits=InputLimits(-0.05, 0.05), operating_point=OperatingPoint(xi_scale=0.25))
    return Experiment(plant, controller, steps=600, sensor_noise=0.001, tolerance=0.025)


def heated_plate(side: int = 12) -> Experiment:
    """Hold three spots of a plate at their temperatures by three heaters, under a camera of side × side pixels.

    The plate is stainless steel, 0.1 m square and 1 mm thick, and both faces lose heat to a room at 20 °C by the
    coefficient `loss` (W/m²K). The edges are insulated, so the heat equation is solved by a series of cosines.
    x holds its first 8 × 8 coefficients, ξ the pixels (°C) row by row, and u the heaters' power (W).
    """
    width, thickness, conductivity, capacity = 0.1, 0.001, 15, 7900 * 480
    side, k = checks.integer("side", 3)(side), np.pi * np.arange(8)

    def cosines(places: Any) -> np.ndarray:
        """Each has a mean square of 1 across the plate."""
        return np.cos(np.outer(places, k)) * np.where(k, np.sqrt(2), 1)

    # Each heater's power is spread as a Gaussian, with a deviation of a tenth of the width.
    rows, columns = (cosines(each) * np.exp(-((0.1 * k) ** 2) / 2) for each in ([0.25, 0.3, 0.8], [0.2, 0.8, 0.45]))
    heating = np.einsum("hi,hj->ijh", rows, columns).reshape(-1, 3) / (capacity * width**2 * thickness)
    conduction = conductivity / capacity * np.add.outer(k**2, k**2).ravel() / width**2
    pixels = cosines((np.arange(side) + 0.5) / side)

    def f(t: Any, x: Any, u: Any, p: dict) -> Any:
        return heating @ u - (conduction + 2 * p["loss"] / (capacity * thickness)) * x

    names = [f"pixel {row}, {column} (°C)" for row in range(side) for column in range(side)]
    plant = ODE(
        f,
        x0=np.zeros(64),
        dt=4,
        n_inputs=3,
        params={"loss": 10},
        measure=lambda x: 20 + (pixels @ x.reshape(8, 8) @ pixels.T).ravel(),
        signal_names={"xi": names, "u": [f"heater {i} (W)" for i in (1, 2, 3)], "time": "s"},
    )
    spots = (side * np.array([[0.35, 0.3], [0.4, 0.7], [0.7, 0.5]])).astype(int) @ [side, 1]
    controller = AutoDMAC(
        np.arange(side**2) == spots[:, None],
        limits=InputLimits(0, 6),
        operating_point=OperatingPoint(xi_offset=20, u_offset=0, xi_scale=30),
        history=0,
    )
    return Experiment(plant, controller, [60, 50, 55], steps=400, sensor_noise=0.1, tolerance=1)
