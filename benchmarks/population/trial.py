"""A controller on a batch of draws, scored against the one that knows each plant."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from informed import Informed, designed
from plants import FAMILIES, draw

import dmac_jax as dmac

DESIGNS = (0.1, 0), (0.5, 0.1), (3, 0), (100, 0)  # Of effort and haste. Each draw gets the best for it.


class Scores(NamedTuple):
    """By draw. Errors are true ones, in units of the plant's scale."""

    ended: np.ndarray  # An output passed a fence, or the plant ran away.
    late: np.ndarray  # The RMS error over the last fifth, or half the worst excursion in a long rest.
    mean: np.ndarray  # The mean error over the whole run.
    rough: np.ndarray  # The RMS of the input's moves over the last fifth.


class Batch(NamedTuple):
    name: str
    seed: int
    draws: list
    informed: Scores

    @property
    def bar(self):
        """A run that is not ended still fails if its late error is above this."""
        return np.maximum(0.05, 3 * self.informed.late)


def batch(name, seed, count):
    """Of `count` draws, those that the informed controller brings within 15% of the scale."""
    family, random = FAMILIES[name], np.random.default_rng([list(FAMILIES).index(name), seed])
    draws, designs = [], []
    for each in (draw(family, random) for _ in range(count)):
        try:
            designs += [designed(family, each, *design) for design in DESIGNS]
            draws.append(each)
        except (np.linalg.LinAlgError, ValueError):  # No controller stabilises it.
            continue
    parts = told(family)
    controller = Informed(parts["C"], parts["limits"], **{key: jnp.asarray(x) for key, x in designs[0].items()})
    fields = {f"controller.{key}": np.array([each[key] for each in designs]) for key in designs[0]}
    tried = play(name, [each for each in draws for _ in DESIGNS], controller, seed, fields)
    ended, late, mean, _ = tried = [x.reshape(-1, len(DESIGNS)) for x in tried]
    best = np.arange(len(draws)), np.where(ended, np.inf, late + mean).argmin(1)
    kept = ~ended[best] & (late[best] < 0.15)
    scores = Scores(*(x[best][kept] for x in tried))
    return Batch(name, seed, [each for each, keep in zip(draws, kept, strict=True) if keep], scores)


def told(family):
    """The arguments of `AutoDMAC`. Each draw brings its own limits."""
    ones = np.ones(family.inputs)
    return {
        "C": np.eye(family.outputs, family.sensors) if family.outputs else None,
        "limits": dmac.InputLimits(-ones, ones, u_rate=1),
        "operating_point": dmac.OperatingPoint(0, 0, 1, 1),
        "history": 0 if family.whole else None,
        "dead_time": family.dead_time,
    }


def play(name, draws, controller, seed, fields=None):
    """`fields` are the controller's own values for each draw."""
    family = FAMILIES[name]
    n, m, p, states = family.sensors, family.inputs, family.outputs, family.states

    def advance(t, x, u, params):
        """The state ends with the inputs that are on their way."""
        line, x, along = jnp.concatenate([u, x[states:]]), x[:states], jnp.tanh(params["W"] @ x[:states])
        readings, change = (
            params["seen"] @ x - params["zero"],
            jnp.where(t < family.steps // 2, 1, params["change"]),
        )
        felt, y = change * jnp.exp(params["bend"] * along) * (params["taps"] @ line), readings[: p or n]
        after = params["A"] @ x + params["B"] @ felt + params["warp"] @ along**2
        inside = (params["fences"][0] < y) & (y < params["fences"][1]) & (abs(y) < 30 * params["size"])
        inside &= (abs(readings) < params["reach"]).all()
        return jnp.where(inside.all(), jnp.concatenate([after, line[:-m]]), 1e30)

    def measure(t, x, params):
        stray = params["stray"][t.astype(int) % len(params["stray"])]
        exact = params["seen"] @ x[:states] - params["zero"] + stray * np.eye(n)[-1]
        return jnp.round(exact / params["step"]) * params["step"]

    def params_of(each):
        taps = np.eye((family.line + 1) * m)[each.delay * m + np.arange(m)]
        stray = each.stray if each.stray.any() else each.stray[:1]
        names = "A", "B", "zero", "W", "warp", "bend", "change", "size", "step", "reach"
        shared = {key: getattr(each, key) for key in names}
        return shared | {"seen": each.C, "taps": taps, "fences": each.fences.clip(-1e9, 1e9), "stray": stray}

    rows = [
        {f"plant.params.{key}": value for key, value in params_of(each).items()}
        | {"plant.x0": np.pad(each.x0, (0, family.line * m)), "sensor_noise": each.noise}
        | {"u_min": each.limits[0], "u_max": each.limits[1], "u_rate": each.rate}
        | {"disturbance": each.disturbance}
        | ({"reference": each.reference} if p else {})
        for each in draws
    ]
    first = rows[0]
    plant = dmac.plants.Map(advance, x0=first["plant.x0"], n_inputs=m, params=params_of(draws[0]), measure=measure)
    signals = {key: first[key] for key in ("reference", "disturbance", "sensor_noise") if key in first}
    experiment = dmac.Experiment(plant, controller, steps=family.steps, **signals)

    def errors(run):
        if p:
            return jnp.abs(run.true_y - run.r).max(1)
        shown = run.x[:, : states : 2 if family.kind == "structure" else 1]
        return jnp.sqrt((shown**2).sum(1) / 2)  # The RMS of a sum of sines.

    def late(run):
        if family.rests:  # The set point and the plant may change halfway.
            return errors(run).reshape(2, -1)[:, family.steps // 10 :].max() / 2
        return jnp.sqrt((errors(run)[-family.steps // 5 :] ** 2).mean())

    metrics = {
        "late": late,
        "average": lambda run: errors(run).mean(),
        "rough": lambda run: jnp.sqrt((jnp.diff(run.u[-family.steps // 5 :], axis=0) ** 2).mean()),
    }
    grid = {key: np.array([row[key] for row in rows]) for key in first} | (fields or {})
    study = dmac.sweep(experiment, grid, seeds=[seed], paired=True, metrics=metrics, progress=False).isel(seed=0)
    size = np.array([each.size if p else 1 for each in draws])
    late, mean, rough = (np.nan_to_num(study[key].values, nan=np.inf) for key in metrics)
    return Scores(study.status.values != 0, late / size, mean / size, rough)
