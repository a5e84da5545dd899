"""`explain` names a planted cause. The loops here are plain PI, so no test leans on how AutoDMAC fails."""

import re

import numpy as np
import pytest

import dmac_jax as dmac

SEEDS, UNCLEAR = range(3), "No cause is clear from the signals."


def controller(sensors=1, rate=None, scale=5, **settings):
    """For a room at 15 °C with a heater of 4 kW. The second sensor is outdoors."""
    return dmac.AutoDMAC(
        np.eye(sensors)[0],
        limits=dmac.InputLimits(0, 4, u_rate=rate),
        operating_point=dmac.OperatingPoint([15, 10][:sensors], 1, scale),
        **{"history": 0} | settings,
    )


def room(
    seed,
    reference=22.0,
    steps=600,
    pole=0.9,
    lag=0.0,
    delay=0,
    noise=0.01,
    rate=np.inf,
    gains=(0.3, 0.05),
    heater=lambda k, u, last: u,
    outdoors=lambda k: 10,
    sensor=lambda k, x: x,
    manual=lambda k, u: u,
    target=lambda r: r,
):
    """ξ, u and the reference of a room that settles at 5 °C above the outdoors for each kW."""
    rng, x, radiator, acting, error, u, rows = np.random.default_rng(seed), 15.0, 1.0, 1.0, 0.0, [1.0] * 30, []
    for k, r in enumerate(np.broadcast_to(reference, steps)):
        y = sensor(k, x + noise * rng.normal())
        last, error = error if k else target(r) - y, target(r) - y
        change = gains[0] * (error - last) + gains[1] * error + 0.2 * (k < 50) * rng.uniform(-1, 1)
        u.append(manual(k, min(max(u[-1] + min(max(change, -rate), rate), 0), 4)))
        rows.append((y, u[-1], r))
        acting = heater(k, u[-1 - delay], acting)
        radiator = lag * radiator + (1 - lag) * acting
        x = pole * x + (1 - pole) * (outdoors(k) + 5 * radiator)
    return np.hsplit(np.array(rows), 3)


K = np.arange(600)
PLANTED = {
    "above reach": ({"reference": 33}, {}, "u_max = 4, and output 0 stays at 30.* beyond the limits' reach"),
    "below reach": ({"reference": 8}, {}, "u_min = 0.* beyond the limits' reach"),
    "heat wave": ({"outdoors": lambda k: 10 + 18 * (k > 200)}, {}, "u_min = 0.* beyond the limits' reach"),
    "rate": ({"rate": 1e-3}, {"rate": 1e-3}, "u_rate = 0.001"),
    "bound": ({"target": lambda r: 20}, {"xi_max": 20}, "22 .* bound xi_max, which allows 20"),
    "dead time": ({"delay": 15}, {"dead_time": 3}, "Set dead_time=1[5-9]"),
    "hidden state": ({"lag": 0.9, "gains": (0.1, 0.1)}, {}, "Leave history out"),
    "slow plant": ({"pole": 0.9995}, {}, "far too short"),
    "runaway": ({"pole": 3, "steps": 12}, {}, "far too long"),
    "short run": ({"steps": 8}, {}, "too brief"),
    "late step": ({"reference": np.where(K < 595, 22, 18)}, {}, "only 5 samples before the end"),
    "noise": ({"noise": 0.5, "gains": (0, 0.4), "steps": 1200}, {}, r"noise of 0\.[45]"),
    "frozen": ({"sensor": lambda k, x: x if k < 300 else 21.5}, {}, "exactly 21.5 since sample 300"),
    "unplugged": ({"heater": lambda k, u, last: 1}, {}, "has no effect"),
    "blown fuse": ({"heater": lambda k, u, last: u * (k < 300)}, {}, r"Since about sample (29|30)\d .* no effect"),
    "stiction": ({"heater": lambda k, u, last: u if abs(u - last) > 0.6 else last}, {}, "it sticks"),
    "steps": ({"heater": lambda k, u, last: 2 * round(u / 2), "pole": 0.7}, {}, "coarse steps"),
    "scale": ({"target": lambda r: 20}, {"scale": 0.005}, "xi_scale is far too small"),
    "sine": ({"reference": 20 + 3 * np.sin(K / 4)}, {}, "reference moves too fast"),
    "draught": ({"outdoors": lambda k: 10 + 4 * np.sin(k / 6)}, {}, "unmeasured disturbance"),
}


@pytest.mark.parametrize("name", PLANTED)
def test_planted_cause_is_named(name):
    fault, settings, expected = PLANTED[name]
    auto = controller(**settings)
    for seed in SEEDS:
        (reason,) = auto.explain(*room(seed, **fault))
        assert re.search(expected, reason), reason


@pytest.mark.parametrize(
    "conditions",
    [
        {},
        {"noise": 0},
        {"noise": 0.4, "gains": (0.02, 0.005)},
        {"pole": 0, "gains": (0, 0.1)},
        {"pole": 0.998, "gains": (20, 0.5)},
        {"reference": 15, "noise": 0},
        {"sensor": lambda k, x: 65535 if k == 580 else x, "manual": lambda k, u: 2.4},
    ],
    ids=["plain", "exact", "noisy", "static", "slow", "at rest", "wild reading"],
)
def test_nothing_is_said_of_a_run_that_tracks(conditions):
    for seed in SEEDS:
        signals = room(seed, **conditions)
        assert controller().explain(*signals) == controller().explain(*(x[-100:] for x in signals)) == []


def test_heater_that_is_off_with_power_to_spare_is_not_out_of_reach():
    for seed in SEEDS:
        (reason,) = controller().explain(*room(seed, manual=lambda k, u: u * (k < 100)))
        assert reason == "Output 0 stays about 12 below its set point, with input 0 at u_min = 0. " + UNCLEAR


def test_outdoor_sensor_is_blamed_unless_it_is_declared():
    for seed in SEEDS:
        outdoors = 10 + 3 * np.sin(K / 50)
        inside, u, r = room(seed, outdoors=outdoors.item, manual=lambda k, u: u * (k < 100))
        xi = np.column_stack([inside, outdoors + np.random.default_rng(seed + 10).normal(0, 0.01, len(K))])
        assert "Pass measured_disturbances=[1]" in controller(2).explain(xi, u, r)[0]
        assert UNCLEAR in controller(2, measured_disturbances=[1]).explain(xi, u, r)[0]


def test_bound_on_another_sensor_is_named():
    inside, u, r = room(0, target=lambda r: 20)
    (reason,) = controller(2, xi_max=[np.inf, 60]).explain(np.hstack([inside, inside + 40]), u, r)
    assert "Sensor 1 rests on its bound xi_max = 60" in reason


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("steps", [0, 1, 3, 4, 7, 31, 60, 250])
def test_any_record_gets_at_most_one_sentence_and_no_warning(steps):
    rng, auto = np.random.default_rng(steps), controller(2, rate=0.1, xi_min=0)
    walk = rng.normal(size=(steps, 2)).cumsum(0)
    for xi in (0 * walk, walk, 1e300 * walk, np.where(walk > 0, np.nan, walk), np.exp(walk**2 / 10), walk.round()):
        for u in (np.zeros((steps, 1)), rng.uniform(0, 4, (steps, 1))):
            assert len(auto.explain(xi, u, np.full((steps, 1), 22))) <= 1
