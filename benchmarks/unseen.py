"""Plants outside the gallery. They have shown faults of AutoDMAC at rest, so they are no independent test there."""

import jax.numpy as jnp

from dmac_jax.examples._task import two_set_points
from dmac_jax.plants import ODE


def task(f, x0, dt, set_points, limits, scale, u_offset=0.0, tracked=(0,), **plant):
    plant = ODE(lambda t, x, u, p: f(x, u), x0=x0, dt=dt, **plant)
    return two_set_points(plant, set_points, limits=limits, u_offset=u_offset, scale=scale, tracked=tracked)


def first(x):
    return x[0]


def bioreactor(x, u):
    growth = 0.5 * x[1] / (0.5 + x[1])
    return (growth - u[0]) * x[0], u[0] * (5 - x[1]) - 2 * growth * x[0]


def two_masses(x, u):
    spring = 8 * (x[2] - x[0]) + 0.3 * (x[3] - x[1])
    return x[1], spring - 0.1 * x[1], x[3], u[0] - spring - 0.1 * x[3]


def mixer(x, u):
    return u[0] + u[1] - jnp.sqrt(jnp.maximum(x[0], 1e-9)), (u[0] * (70 - x[1]) + u[1] * (10 - x[1])) / jnp.maximum(
        x[0], 0.05
    )


UNSEEN = {
    "three_lags": lambda: task(
        lambda x, u: (x[1] - x[0], x[2] - x[1], u[0] - x[2]), [0, 0, 0], 0.3, (1, -0.5), (-3, 3), [1], measure=first
    ),
    "servo_position": lambda: task(
        lambda x, u: (x[1], 20 * u[0] - 5 * x[1]), [0, 0], 0.02, (1, -1), (-5, 5), [1], measure=first
    ),
    "level_with_dead_time": lambda: task(lambda x, u: 0.05 * (u[0] - 1), [2], 1, (3, 1.5), (0, 2), [1], 1, delay=4),
    "oven_with_dead_time": lambda: task(
        lambda x, u: ((x[1] - x[0]) / 40, (20 + 2 * u[0] - x[1]) / 100),
        [60, 60],
        8,
        (120, 90),
        (0, 100),
        [50],
        20,
        delay=24,
        measure=first,
    ),
    "ball_and_beam": lambda: task(
        lambda x, u: (x[1], -7 * jnp.sin(x[2]), (u[0] - x[2]) / 0.2),
        [0, 0, 0],
        0.05,
        (0.2, -0.2),
        (-0.3, 0.3),
        [0.3, 0.5, 0.1],
    ),
    "gantry_crane": lambda: task(
        lambda x, u: (x[1], u[0], x[3], -4.9 * jnp.sin(x[2]) - 0.5 * u[0] * jnp.cos(x[2])),
        [0] * 4,
        0.1,
        (2, -1),
        (-2, 2),
        [2, 1, 0.2, 0.5],
    ),
    "boost_converter": lambda: task(
        lambda x, u: ((12 - (1 - u[0]) * x[1]) / 5e-4, ((1 - u[0]) * x[0] - x[1] / 20) / 2e-4),
        [2.4, 24],
        1e-4,
        (30, 20),
        (0.1, 0.8),
        [2, 6],
        0.5,
        (1,),
    ),
    "bioreactor": lambda: task(bioreactor, [2.25, 0.5], 0.25, (2.0, 2.35), (0.05, 0.45), [0.25, 0.5], 0.25),
    "two_masses": lambda: task(two_masses, [0] * 4, 0.15, (1, -0.5), (-4, 4), [1], measure=first),
    "hot_and_cold_mixer": lambda: task(
        mixer, [1, 40], 0.15, ([1.3, 48], [0.8, 34]), (0, 1), [0.3, 8], 0.5, (0, 1), n_inputs=2
    ),
}


def titration(x):
    """The pH of water with an excess x of strong base, in mol/l, and a weak buffer."""
    return 7 + jnp.arcsinh(x[0] / 2e-4) / jnp.log(10)


def hanging_arm(x, u):
    return x[1], u[0] - 9.81 * jnp.sin(x[0]) - 0.3 * x[1]


def van_de_vusse(x, u):
    return u[0] * (10 - x[0]) - 50 * x[0] - 10 * x[0] ** 2, 50 * x[0] - (100 + u[0]) * x[1]


def rubbing_slide(x, u):
    return x[1], u[0] - 0.5 * x[1] - (0.3 + 0.15 * jnp.exp(-((x[1] / 0.1) ** 2))) * jnp.tanh(x[1] / 0.02)


# Between the set points of each, the gain or the dynamics change severalfold.
NONLINEAR = {
    "titration": lambda: task(
        lambda x, u: (0.01 * u[0] - x[0]) / 10, [-0.004], 1, (7, 8.5), (-1, 1), [1.5], -0.4, measure=titration
    ),
    "arm_over_the_top": lambda: task(hanging_arm, [0, 0], 0.04, (1, 2.8), (-15, 15), [1.5, 3]),
    "radiant_furnace": lambda: task(
        lambda x, u: u[0] / 10 - 2e-12 * (x[0] ** 4 - 300**4), [500], 8, (1100, 700), (0, 60), [400], 1.09
    ),
    "equal_percentage_valve": lambda: task(
        lambda x, u: (50 ** (u[0] - 1) - x[0]) / 5, [0.1], 0.5, (0.8, 0.05), (0, 1), [0.4], 0.41
    ),
    "van_de_vusse": lambda: task(van_de_vusse, [2.0, 0.85], 0.002, (1.15, 0.6), (0, 70), [1.5, 0.3], 17.5, (1,)),
    "rubbing_slide": lambda: task(rubbing_slide, [0, 0], 0.1, (1, -0.5), (-3, 3), [1, 1]),
}
