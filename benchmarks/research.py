"""A researcher's own function and network, beside plain JAX.

python benchmarks/research.py [batch] [network]
"""

import sys

import equinox as eqx
import jax
import jax.numpy as jnp
import optax
from timing import seconds, side_by_side

import dmac_jax as dmac

RUNS = 512


def batch():
    experiment, seeds = dmac.examples.van_der_pol(), jnp.arange(RUNS)

    def loss(R, seed):
        run = dmac.simulate(experiment.replace(R=R), seed)
        return jnp.mean((run.y - run.r) ** 2)

    for label, f in (("value", loss), ("value and gradient", jax.value_and_grad(loss))):
        functions = {"batch": dmac.batch(f, (None, 0)), "vmap": jax.jit(jax.vmap(f, (None, 0)))}
        calls = {name: lambda function=function: function(1.0, seeds) for name, function in functions.items()}
        first = {name: seconds(call) for name, call in calls.items()}
        ours, theirs = (jax.tree.leaves(result)[0] for _, result in first.values())
        assert jnp.median(jnp.abs(ours / theirs - 1)) < 1e-6
        times = side_by_side(calls)
        print(
            f"{RUNS} runs of Van der Pol, {label}: batch {times['batch']:.3g} s, jit(vmap) {times['vmap']:.3g} s "
            f"({times['vmap'] / times['batch']:.1f}×). The first calls: {first['batch'][0]:.1f} s and "
            f"{first['vmap'][0]:.1f} s."
        )


class Policy(dmac.Controller):
    net: eqx.nn.MLP

    def init(self, n_measured, n_inputs):
        return ()

    def step(self, state, xi, reference, key):
        return state, dmac.Decision(self.net(jnp.append(xi, reference - xi)))


def network():
    """100 iterations on x⁺ = 0.9x + 0.1u, from eight random networks. Both minimise the default loss of `tune`."""
    adam = optax.adam(0.03)

    def loss(experiment):
        run = dmac.simulate(experiment)
        return jnp.mean((run.y - run.r) ** 2 + 0.01 * run.u**2)

    @eqx.filter_jit
    def step(net, state, experiment):
        updates, state = adam.update(eqx.filter_grad(lambda net: loss(experiment.replace(net=net)))(net), state)
        return eqx.apply_updates(net, updates), state

    def by_optax(experiment):
        net = experiment.controller.net
        state = adam.init(eqx.filter(net, eqx.is_array))
        for _ in range(100):
            net, state = step(net, state, experiment)
        return experiment.replace(net=net)

    ways = {
        "tune": lambda experiment: dmac.tune(experiment, "net", progress=False).experiment,
        "tune, one seed": lambda experiment: dmac.tune(experiment, "net", seeds=1, validation_seeds=1).experiment,
        "optax, one seed": by_optax,
    }
    found = {name: [] for name in ways}
    for seed in range(8):
        policy = Policy([1], eqx.nn.MLP(2, 1, 8, 1, key=jax.random.key(seed)))
        start = dmac.Experiment(dmac.plants.Linear(0.9, 0.1, x0=0), policy, 1, 60)
        for name, way in ways.items():
            time, end = seconds(lambda way=way, start=start: way(start))
            before, after = (dmac.simulate(each).metrics["rms_error"] for each in (start, end))
            found[name].append((time, after / before))
    for name, rows in found.items():
        times, shares = jnp.array(rows).T
        print(
            f"{name:16} first {times[0]:.1f} s, then {jnp.median(times[1:]):.2f} s; the RMS error falls to between "
            f"{shares.min():.2f} and {shares.max():.2f} of the start's"
        )


if __name__ == "__main__":
    for name in sys.argv[1:] or ("batch", "network"):
        {"batch": batch, "network": network}[name]()
