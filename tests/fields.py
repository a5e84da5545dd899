"""A field whose four modes are known, behind as many sensors as a test likes."""

import numpy as np

import dmac_jax as dmac

_TURN = 0.98 * np.exp(0.3j)
EIGENVALUES = np.array([_TURN, _TURN.conjugate(), 0.9, 0.7])
A = np.diag([0, 0, 0.9, 0.7])
A[:2, :2] = [[_TURN.real, _TURN.imag], [-_TURN.imag, _TURN.real]]
B = np.array([0.05, 0.1, 0.1, 0.3])
PAPER = {"P0": 100, "integrator_scale": 0.1, "excitation": 0.05, "covariance_limit": 100}
AUTO = {"limits": dmac.InputLimits(-5, 5), "operating_point": dmac.OperatingPoint(xi_scale=1), "history": 0}


def shapes(sensors):
    return np.sin(np.pi * np.outer((np.arange(sensors) + 0.5) / sensors, [2, 4, 1, 3]))


def gain(sensors):
    return shapes(sensors) @ np.linalg.solve(np.eye(4) - A, B)


def plant(sensors, spoil=lambda t, xi: xi):
    seen = shapes(sensors)
    return dmac.plants.Map(
        lambda t, x, u, p: A @ x + B * u, x0=np.zeros(4), measure=lambda t, x, p: spoil(t, seen @ x)
    )


def controller(sensors, make=dmac.DMAC, **options):
    """It tracks the sensor at a quarter of the length."""
    return make(np.arange(sensors) == sensors // 4, **(PAPER if make is dmac.DMAC else AUTO) | options)


def field(sensors=60, make=dmac.DMAC, modes=4, **options):
    own = controller(sensors, make, modes=modes, **options)
    return dmac.Experiment(plant(sensors), own, 1, 400, sensor_noise=0.002)


def recording(sensors, rows=1000, noise=0.001, seed=0, late=0):
    """The readings, and the input."""
    rng = np.random.default_rng(seed)
    u, x = rng.normal(size=rows), np.zeros((rows, 4))
    for k in range(late, rows - 1):
        x[k + 1] = A @ x[k] + B * u[k - late]
    return x @ shapes(sensors).T + noise * rng.normal(size=(rows, sensors)), u
