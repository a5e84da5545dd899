"""Are AutoDMAC's diagnoses true? Plant one fault in each run, and compare it with what `explain` says.

Every third plant is kept out of the choice of the diagnosis's thresholds, and is reported apart.
"""

import argparse
import collections
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from conditions import GALLERY
from jax import lax
from scipy import signal
from unseen import UNSEEN, first, task

import dmac_jax as dmac

STEPS, STATES = 1200, 4
SPARE, VALVE, STUCK, WHICH = range(STATES, STATES + 4)  # The entries that follow a plant's own state.
PHRASES = {
    "limit": "beyond the limits' reach",
    "rate": "u_rate",
    "bound": "bound xi_m",
    "spare sensor": "measured_disturbances",
    "dead time": "dead_time",
    "hidden state": "history=",
    "too short": "far too short",
    "too long": "far too long",
    "brief run": "too brief",
    "noise": "noise of",
    "stuck sensor": "is stuck",
    "no effect": "has no effect",
    "rough actuator": "The actuator of",
    "scales": "xi_scale is far",
    "fast reference": "reference moves too fast",
    "disturbance": "unmeasured disturbance",
}
NO_CAUSE = "No cause is clear"


def two_rooms(x, u):
    return (10 - x[0] + 0.5 * (x[1] - x[0]) + 5 * u[0]) / 30, (10 - x[1] + 0.5 * (x[0] - x[1]) + 4 * u[1]) / 50


OWN = {
    "room": lambda: task(lambda x, u: (10 + 5 * u[0] - x[0]) / 30, [15], 2, (22, 19), (0, 4), [5], 1),
    "cold_store": lambda: task(lambda x, u: (20 - 0.4 * u[0] - x[0]) / 50, [8], 4, (2, 5), (0, 100), [6], 30),
    "two_rooms": lambda: task(two_rooms, [10, 10], 3, ([16, 14], [14, 15]), (0, 4), [5, 5], 0, (0, 1), n_inputs=2),
    "radiant_furnace": lambda: task(
        lambda x, u: (x[1] - x[0], u[0] - x[1] ** 4), [1, 1], 0.1, (1.2, 0.9), (0, 3), [0.2], 1, measure=first
    ),
    "fan": lambda: task(lambda x, u: u[0] - x[0] * jnp.abs(x[0]), [1], 0.05, (1.6, 0.7), (0, 4), [0.6], 1),
}
PLANTS = {name: getattr(dmac.examples, name) for name in GALLERY if name != "distillation"} | UNSEEN | OWN
APART = sorted(PLANTS)[2::3]

# For the plants that come to rest under a constant input, set points that no such input reaches.
BEYOND = {
    "bioreactor": [2.7],
    "boost_converter": [10],
    "buck_converter": [27],
    "cold_store": [-24, 23],
    "conical_tank": [4.5],
    "duffing": [2.2],
    "fan": [2.3],
    "four_tanks": [[55, 55]],
    "heater_with_dead_time": [100, 15],
    "hot_and_cold_mixer": [[0.8, 75]],
    "inverse_response": [3.5, -4],
    "motor_speed": [3, -2.7],
    "oven_with_dead_time": [240, 5],
    "radiant_furnace": [1.4],
    "reactor": [298],
    "ringing_spring": [3],
    "room": [33, 8],
    "three_lags": [3.5, -4],
    "two_rooms": [[33, 31]],
}


class Case(NamedTuple):
    plant: str
    cause: str | None
    sensors: tuple[int, ...]  # Of the plant's own, and −1 for the spare one.
    history: int | None
    dead_time: int
    ends: tuple[int, ...]  # After how many samples the run is judged.
    scale: np.ndarray  # The true one of each output.
    settings: dict[str, Any]  # The controller's numbers.
    values: dict[str, Any]  # All other numbers.


def planted(name: str, experiment: dmac.Experiment) -> Iterator[Case]:
    """One plant's cases: one without a fault, and each fault in a few sizes, some of them mild."""
    plant, auto, rng = experiment.plant, experiment.controller, np.random.default_rng(list(name.encode()))
    C, scale, start = (np.array(x) for x in (auto.C, auto.operating_point.xi_scale, auto.operating_point.xi_offset))
    dt, m, k = float(plant.dt), plant.n_inputs, np.arange(STEPS)[:, None]
    delay, half = float(0 if plant.delay is None else plant.delay), float(auto.limits.u_max - auto.limits.u_min) / 2
    one, two = (np.atleast_1d(experiment.reference(t)) for t in (0.0, STEPS * dt))
    own, y = tuple(range(len(scale))), int(C[0].argmax())

    def case(cause, sensors=own, history=auto.history, ends=(STEPS // 2, STEPS), **changes):
        faults = {"noise": 0.002, "rate": np.inf, "bound": None, "stuck": -1, "wander": 0, "misjudged": 1}
        noise, rate, bound, stuck, wander, misjudged = (changes.pop(key, off) for key, off in faults.items())
        pick = list(sensors)
        sizes, low, high = np.append(scale, 1)[pick], np.full(len(pick), -np.inf), np.full(len(pick), np.inf)
        if bound is not None:
            (high if one[0] > start[y] else low)[y] = start[y] + bound * (one[0] - start[y])
        settings = {"C": np.pad(C, [(0, 0), (0, 1)])[:, pick], "xi_min": low, "xi_max": high, "u_rate": rate * half}
        settings |= {"xi_offset": np.append(start, 0)[pick], "xi_scale": misjudged * sizes}
        settings |= {"u_min": auto.limits.u_min, "u_max": auto.limits.u_max}
        settings |= {"u_offset": auto.operating_point.u_offset}
        values = {"dt": dt, "delay": delay, "fails_at": 1e12, "rest": settings["u_offset"], "disturbance": 0 * k}
        values |= {"swing": 0, "felt": 0, "play": 0, "coarse": 0, "pace": 1 / dt}
        values |= {"reference": np.where(k < STEPS / 2, one, two)}
        values |= {"sensor_noise": noise * sizes * [i != stuck or i < 0 for i in sensors]}
        values |= {"process_noise": np.eye(WHICH + 1)[SPARE] * wander} | changes
        values |= {"x0": np.r_[np.pad(plant.x0, (0, STATES - plant.n_states)), 0, values["rest"], stuck, 0]}
        values["reference"] = np.broadcast_to(values["reference"], (STEPS, len(C)))
        values["disturbance"] = np.broadcast_to(values["disturbance"], (STEPS, m))
        return Case(name, cause, sensors, history, auto.dead_time, ends, C @ scale, settings, values)

    def faster(factor: float) -> dict[str, float]:
        return {"dt": dt / factor, "delay": delay / factor}

    def load(size: float, memory: int) -> np.ndarray:
        drift = signal.lfilter([1], [1, 1 / memory - 1], rng.normal(size=(STEPS, m)), axis=0)
        return size * half * drift / drift.std()

    yield case(None)
    yield from (case("limit", reference=np.asarray(far, float)) for far in BEYOND.get(name, ()))
    yield case("bound", bound=0.6, reference=one, ends=(STEPS,))
    yield from (case("too short", **faster(factor)) for factor in (20, 100, 400))
    yield from (case("too long", dt=dt * factor) for factor in (30, 100))
    yield case("brief run", ends=(15, STEPS // 2 + 8))
    if len(own) + m < 4:
        yield case("spare sensor", (*own, -1), swing=0.02, felt=0.2 * half)
        yield case("spare sensor", (*own, -1), swing=0.02)
        yield case("spare sensor", (*own, -1), wander=0.03)
    yield from (case("dead time", delay=(auto.dead_time + late) * dt) for late in (4, 10, 25))
    if plant.n_states > m == 1:
        yield case("hidden state", (y,), history=0)
    yield case("no effect", fails_at=0)
    if name in BEYOND:
        yield case("no effect", fails_at=0, rest=auto.limits.u_min, ends=(STEPS,))
        yield case("no effect", fails_at=200 * dt, ends=(STEPS,))
        yield case("limit", disturbance=2.2 * half * (k > 200), ends=(STEPS,))
    yield case("stuck sensor", stuck=y)
    if m == 1:
        yield case("rough actuator", play=0.25 * half)
        yield case("rough actuator", coarse=0.7 * half)
    yield from (case("noise", noise=size) for size in (0.02, 0.1, 0.3))
    yield from (case("rate", rate=size) for size in (2e-4, 2e-3))
    yield from (case("scales", misjudged=factor) for factor in (1e-3, 1e3))
    for pace in (3, 150):
        yield case("fast reference", reference=one + (two - one) * (1 - np.cos(k / pace)) / 2)
    yield case("fast reference", reference=np.where(k // 15 % 2, one, two))
    yield case("disturbance", disturbance=load(0.3, 30))
    yield case("disturbance", disturbance=0.3 * half * np.sin(k / 8))


def bank(plants: list, cases: list[Case], names: list[str]) -> dmac.plants.ODE:
    """Many plants as one, so that they share compiled code."""

    def field(plant):
        def f(t, x, u):
            return jnp.pad(plant.vector_field(t, x[: plant.n_states], u), (0, STATES - plant.n_states))

        return f

    def reading(plant, sensors):
        def read(x):
            xi, frozen = plant.observe(x[: plant.n_states]), plant.observe(jnp.asarray(plant.x0))
            return jnp.append(jnp.where(jnp.arange(len(xi)) == x[STUCK], frozen, xi), x[SPARE])[np.array(sensors)]

        return read

    def f(t, x, u, p):
        u = jnp.clip(x[VALVE], u - p["play"], u + p["play"])
        stepped = p["coarse"] * jnp.round((u - p["rest"]) / jnp.maximum(p["coarse"], 1e-12))
        move = (t < p["fails_at"]) * jnp.where(p["coarse"] > 0, stepped, u - p["rest"])
        acting = p["rest"] + move + p["felt"] * x[SPARE]
        change = lax.switch(x[WHICH].astype(int), [field(plant) for plant in plants], t, x, acting)
        spare, valve = p["swing"] * jnp.cos(0.02 * p["pace"] * t), 3 * (p["play"] > 0) * (u[0] - x[VALVE])
        return jnp.append(change, p["pace"] * jnp.array([spare, valve, 0, 0]))

    sensors = {case.plant: case.sensors for case in cases}
    readings = [reading(plant, sensors[name]) for plant, name in zip(plants, names, strict=True)]
    return dmac.plants.ODE(
        f,
        x0=np.zeros(WHICH + 1),
        dt=1,
        delay=1,
        n_inputs=plants[0].n_inputs,
        params=dict.fromkeys(("rest", "fails_at", "swing", "felt", "play", "coarse", "pace"), 0),
        measure=lambda x: lax.switch(x[WHICH].astype(int), readings, x),
        solver="Bosh3",
        rtol=1e-4,
        atol=1e-6,
    )


def controller(case: Case) -> dmac.AutoDMAC:
    s = case.settings
    return dmac.AutoDMAC(
        s["C"],
        limits=dmac.InputLimits(s["u_min"], s["u_max"], u_rate=s["u_rate"]),
        operating_point=dmac.OperatingPoint(s["xi_offset"], s["u_offset"], s["xi_scale"]),
        history=case.history,
        dead_time=case.dead_time,
        xi_min=s["xi_min"],
        xi_max=s["xi_max"],
    )


def runs(seeds: range) -> Iterator[tuple[Case, float, tuple]]:
    """Each run's case, its true final error as a share of the scale, and its ξ, u and reference."""
    experiments, groups = {name: build() for name, build in PLANTS.items()}, collections.defaultdict(list)
    for name, experiment in experiments.items():
        for case in planted(name, experiment):
            groups[len(case.sensors), experiment.plant.n_inputs, case.history, case.dead_time].append(case)
    for cases in groups.values():
        names = list(dict.fromkeys(case.plant for case in cases))
        for case in cases:
            case.values["x0"][WHICH] = names.index(case.plant)
        grid = {key: [(c.settings | c.values)[key] for c in cases] for key in cases[0].settings | cases[0].values}
        plant = bank([experiments[name].plant for name in names], cases, names)
        experiment = dmac.Experiment(plant, controller(cases[0]), steps=STEPS)
        study = dmac.sweep(experiment, grid, seeds, ["xi", "u", "true_y"], paired=True, progress=False)
        for case, *each in zip(cases, *(study[key].values for key in ("xi", "u", "true_y", "status")), strict=True):
            r = case.values["reference"]
            for xi, u, y, failed in zip(*each, strict=True):
                # A failed run repeats its last row.
                valid = 2 + np.flatnonzero(np.diff(xi, axis=0).any(1)).max(initial=-1) if failed else STEPS
                for end in sorted({min(end, valid) for end in case.ends}):
                    error = np.abs((y - r) / case.scale)[end * 9 // 10 : end].max() if end in case.ends else np.inf
                    yield case, error, (xi[:end], u[:end], r[:end])


def verdict(case: Case, error: float, reasons: list[str]) -> tuple[str, str]:
    """The row and the column of the table that a run counts in."""
    if error < 0.05:
        return "tracks", "spoken" if reasons else "silent"
    blame = " ".join(reason for reason in reasons if NO_CAUSE not in reason)
    right = case.cause is not None and PHRASES[case.cause] in blame
    return case.cause or "no fault", "right" if right else "wrong" if blame else "silent"


def report(title: str, counts: collections.Counter) -> None:
    columns, causes = ("right", "wrong", "silent"), (*PHRASES, "no fault")
    print(f"\n{title:24}" + "".join(f"{column:>8}" for column in ("failed", *columns)))
    table = np.array([[counts[cause, column] for column in columns] for cause in causes])
    for cause, row in zip((*causes, "all"), (*table, table.sum(0)), strict=True):
        print(f"{cause:24}{row.sum():8}" + "".join(f"{count / row.sum():8.1%}" for count in row if row.any()))
    spoken, silent = counts["tracks", "spoken"], counts["tracks", "silent"]
    print(f"Of {spoken + silent} runs that track, something is said of {spoken / (spoken + silent):.1%}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--seeds", type=int, default=1)
    options, times = parser.parse_args(), []
    counts = {False: collections.Counter(), True: collections.Counter()}
    for case, error, signals in runs(range(options.first_seed, options.first_seed + options.seeds)):
        auto, began = controller(case), time.perf_counter()
        counts[case.plant in APART][verdict(case, error, auto.explain(*signals))] += 1
        times.append(time.perf_counter() - began)
    report(f"{len(PLANTS) - len(APART)} plants tuned on", counts[False])
    report(f"{len(APART)} plants kept apart", counts[True])
    print(f"\nA diagnosis takes {1e3 * np.mean(times):.0f} ms on average, and 99% take under ", end="")
    print(f"{1e3 * np.quantile(times, 0.99):.0f} ms.")


if __name__ == "__main__":
    main()
