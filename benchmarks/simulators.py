"""Tasks in two packages that others wrote, behind one small interface.

target-gym 0.6.1 has the registry's episodes and a tuned PID for each. pcgym 0.1.8 has the cases of its README and
its paper, and a nonlinear MPC that knows the model and sees the state without noise.
"""

import functools
from dataclasses import dataclass, field

import jax
import numpy as np

import dmac_jax as dmac

single_precision = jax.enable_x64(False)  # target-gym is written for it.


@functools.cache
def environment(name):
    from target_gym import registry

    spec = registry.get(name)
    env = spec.make_env()
    return spec, jax.jit(env.reset_env), jax.jit(env.step_env)


@dataclass
class Gym:
    """`sensors` and `targets` are places in the observation, and `tracked` are places among the sensors."""

    name: str
    sensors: list
    scale: object
    tracked: list
    targets: list
    start: object = lambda obs: None  # The input at the start, from the first observation.
    n_inputs: int = 1
    told: dict = field(default_factory=dict)
    stride: int = 1  # The simulator's steps in one sample.
    limits: tuple = (-1, 1)

    @single_precision
    def reset(self, seed):
        spec, reset, self.advance = environment(self.name)
        params, self.key, self.pid = spec.make_test_params(), jax.random.PRNGKey(seed), spec.make_pid()
        self.samples, self.params = (
            params.max_steps_in_episode // self.stride,
            jax.tree.map(jax.numpy.asarray, params),
        )
        obs, self.state = reset(self.key, self.params)
        self.obs = np.array(obs, float)
        self.u_start = self.start(self.obs)
        self.pid.reset()

    def sense(self):
        """The readings, the set points, and the true outputs."""
        obs = self.obs.copy()
        if self.name == "plane3d_heading":  # The speed over the ground, and a heading that does not wrap.
            obs[0] = np.hypot(*obs[:2])
            obs[9] = obs[11] + np.angle(np.exp(1j * (obs[9] - obs[11])))
        return obs[self.sensors], obs[self.targets], obs[self.sensors][self.tracked]

    @single_precision
    def act(self, u):
        """Returns whether the simulator has ended the episode."""
        obs, self.state, _, ended, *_ = self.advance(self.key, self.state, np.float32(u), self.params)
        self.obs = np.array(obs, float)
        return bool(ended)

    @single_precision
    def rival(self):
        return getattr(self.pid, "step", self.pid)(np.float32(self.obs))


@dataclass
class Process:
    name: str
    x0: list
    set_points: dict  # For each tracked state: its levels, and how many samples each lasts.
    duration: float
    limits: tuple
    scale: object
    noise: float
    told: dict = field(default_factory=lambda: {"history": 0})
    u_start: object = None

    def reset(self, seed):
        import pcgym

        np.random.seed(seed)
        self.courses = {name: np.repeat(*course) for name, course in self.set_points.items()}
        self.r = np.transpose(list(self.courses.values()))
        start, (low, high) = np.r_[self.x0, self.r[0]], np.array(self.limits, float)
        self.settings = {
            "model": self.name,
            "N": len(self.r),
            "tsim": self.duration,
            "SP": self.courses,
            "x0": start,
            "a_space": {"low": low, "high": high},
            "o_space": {"low": np.zeros_like(start), "high": 2 * start + 1},
            "normalise_a": False,
            "normalise_o": False,
            "noise": True,
            "noise_percentage": self.noise,
        }
        self.env, self.mpc, self.samples, self.n_inputs = (
            pcgym.make_env(self.settings),
            None,
            len(self.r) - 1,
            len(low),
        )
        self.env.reset()
        self.tracked = [self.env.model.info()["states"].index(name) for name in self.courses]

    def sense(self):
        return self.env.obs[: len(self.x0)], self.r[self.env.t], self.env.state[self.tracked]

    def act(self, u):
        self.env.step(u)
        return False

    def rival(self):
        import pcgym.oracle

        if self.mpc is None:
            self.mpc = pcgym.oracle.oracle(pcgym.make_env, self.settings).setup_mpc()[0]
            self.mpc.x0, self.mpc.u0 = np.array(self.x0, float), np.mean(self.limits, 0)
            self.mpc.set_initial_guess()
            scheduled = self.mpc.p_fun
            self.mpc.p_fun = lambda t: scheduled(np.ravel(t)[0])  # NumPy 2 no longer takes an array for a number.
        return self.mpc.make_step(self.env.state[: len(self.x0)])


def controller_for(task, seed):
    """AutoDMAC with its defaults, told the limits, where the task starts, and the rough size of each signal."""
    xi = np.array(task.sense()[0])
    parts = {
        "limits": dmac.InputLimits(*task.limits),
        "operating_point": dmac.OperatingPoint(xi, task.u_start, task.scale),
    }
    auto = dmac.AutoDMAC(np.eye(len(xi))[task.tracked], **parts, **task.told)
    return dmac.OnlineController(auto, n_inputs=task.n_inputs, seed=seed)


def percent(where):
    return lambda obs: obs[where] / 50 - 1


def plane(name):
    scale = [30, 400, 15, 0.1, 0.05, 0.3, 0.1]
    return Gym(name, [0, 1, 2, 3, 4, 7, 8], scale, [1], [6], lambda obs: [2 * obs[7] - 1, 0], 2, WHOLE)


WHOLE = {"history": 0}
TARGET_GYM = [
    plane("plane"),
    plane("plane_sine"),
    Gym(
        "plane3d_heading",
        [0, 2, 3, 4, 5, 6, 7, 9, 12, 13, 14],
        [30, 400, 15, 0.1, 0.05, 0.4, 0.1, 1.5, 0.3, 0.1, 0.1],
        [1, 7],
        [10, 11],
        lambda obs: [2 * obs[12] - 1, 0, 0],
        3,
        WHOLE,
    ),
    Gym("first_order", [0], 1, [0], [1], told=WHOLE),
    Gym("cstr", [0, 1], [0.05, 10], [0], [2], told=WHOLE),
    Gym("four_tank", [0, 1, 2, 3], 0.05, [0, 1], [4, 5], n_inputs=2, told=WHOLE),
    Gym("ph_neutralization", [0], 1, [0], [2], percent(1)),
    Gym("distillation", [0, 1], 0.005, [0, 1], [4, 5], lambda obs: 2 * obs[2:4] - 1, 2),
    Gym("glass_furnace", [0], 10, [0], [4], told={"dead_time": 2}),
    Gym("reactor", [0, 1], [0.3, 10], [0], [3], lambda obs: obs[2], stride=10),
    Gym("hvac", [0, 2], [3, 50], [0], [6], percent(2)),
    Gym("cement_kiln", [0, 1], [0.5, 50], [0], [7], percent([5, 6]), 2),
    Gym("boiler_drum", [0, 1], [0.1, 2], [0, 1], [5, 6], percent([3, 4]), 2),
    Gym("wind_turbine", [0, 1, 2, 3], [1, 5, 10, 0.5], [3], [4], lambda obs: obs[1:3] / [20, 50] - 1, 2, WHOLE),
    Gym("battery", [3], 0.5, [0], [4], told=WHOLE),
]
PCGYM = [
    Process("cstr", [0.8, 330], {"Ca": ([0.85, 0.9], 50)}, 25, ([295], [302]), [0.1, 10], 0),
    Process(
        "four_tank",
        [0.141, 0.112, 0.072, 0.42],
        {"h3": ([0.5, 0.1], 30), "h4": ([0.2, 0.3], 30)},
        1000,
        ([0.1, 0.1], [10, 10]),
        0.3,
        0.05,
    ),
    Process(
        "multistage_extraction",
        [0.55, 0.3, 0.45, 0.25, 0.4, 0.2, 0.35, 0.15, 0.25, 0.1],
        {"X5": ([0.3, 0.4, 0.3], [15, 30, 15])},
        60,
        ([5, 10], [500, 1000]),
        0.15,
        0.05,
    ),
]
