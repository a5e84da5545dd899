"""Logs of plants whose truth is known."""

import numpy as np
import pandas as pd
from scipy import signal

import dmac_jax as dmac

MODES, DAMPING, RATE = np.array([5, 20, 45]), 0.01, 250  # Of the beam, in Hz.


def sampled(numerator, denominator, dt=1, late=0):
    b, a, _ = signal.cont2discrete((numerator, denominator), dt)
    return np.r_[np.zeros(late), b[0]], a


def levels(random, rows, hold):
    return random.normal(size=rows).repeat(hold)[:rows]


def under_pi(plant, Kp, Ti, reference, noise, load=0):
    """u and the readings, where u answers the reading of its own row."""
    (b, a), top, bottom = plant, Kp * np.array([1 + 1 / Ti, -1]), [1, -1]
    loop = np.polynomial.polynomial.polyadd(np.convolve(a, bottom), np.convolve(b, top))
    y = noise + signal.lfilter(np.convolve(b, top), loop, reference - noise)
    y += signal.lfilter(np.convolve(b, bottom), loop, load + 0 * noise)
    return signal.lfilter(top, bottom, reference - y), y


def oven(seed=0, dt=10):
    """Four hours under a PI. A gain of 2 °C/%, lags of 600 s and 60 s, and a dead time of 80 s."""
    rows, plant = 14400 // dt, sampled([2], np.polymul([600, 1], [60, 1]), dt, 80 // dt)
    reference = np.repeat([0, 20, 5, 30, 15], rows // 5)
    u, y = under_pi(plant, 1.2, 600 / dt, reference, 0.3 * np.random.default_rng(seed).normal(size=rows))
    return pd.DataFrame({"time (s)": dt * np.arange(rows), "temp": 101 + y, "power": 40 + u}).round(2)


def true_oven():
    def oven(t, x, u, params):
        return (21 + 2 * u[0] - x[0]) / 600, (x[0] - x[1]) / 60

    return dmac.plants.ODE(oven, x0=[21, 21], dt=10, delay=80, measure=lambda x: x[1:])


def beam(force, sensors, noise, random, accelerations=False):
    """The readings along a beam with three modes."""
    rates = 2 * np.pi * MODES
    modes = [sampled([1, 0, 0] if accelerations else [w**2], [1, 2 * DAMPING * w, w**2], 1 / RATE) for w in rates]
    shapes = np.sin(np.pi * np.outer([1, 2, 3], (np.arange(sensors) + 0.4) / (sensors + 0.3)))
    clean = np.transpose([signal.lfilter(*mode, force) for mode in modes]) @ shapes
    return clean + noise * clean.std() * random.normal(size=clean.shape)


def assert_beam(fit, rtol=0.1):
    table = fit.modes().table.query("0.5 < frequency < 100 and damping < 0.5").sort_values("frequency")
    np.testing.assert_allclose(table.frequency, MODES, rtol=0.003)
    np.testing.assert_allclose(table.damping, DAMPING, rtol=rtol)
    assert abs(fit.eigenvalues).max() < 1
