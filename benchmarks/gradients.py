"""What a gradient through the loop costs beside the value alone, and its peak memory.

python benchmarks/gradients.py
"""

import jax
import jax.numpy as jnp
from timing import peak_memory, side_by_side

import dmac_jax as dmac

RUNS = 16


def compare(experiment):
    def loss(weights):
        runs = jax.vmap(lambda seed: dmac.simulate(experiment.replace(**weights), seed))(jnp.arange(RUNS))
        return jnp.mean((runs.y - runs.r) ** 2) + 0.01 * jnp.mean(runs.u**2)

    weights = {"Q": experiment.controller.Q, "R": experiment.controller.R}
    functions = {"value": loss, "gradient": jax.value_and_grad(loss)}
    compiled = {name: jax.jit(function).lower(weights).compile() for name, function in functions.items()}
    times = side_by_side({name: jax.tree_util.Partial(call, weights) for name, call in compiled.items()})
    print(
        f"{type(experiment.plant).__name__}, {RUNS} runs of {experiment.steps} steps: value and gradient cost "
        f"{times['gradient'] / times['value']:.1f}× the value; peak memory {peak_memory() / 1e9:.2f} GB"
    )


if __name__ == "__main__":
    for example in (dmac.examples.burgers, dmac.examples.van_der_pol, dmac.examples.unstable_linear):
        compare(example())
