"""Derivatives of one sample of a plant, in both modes. Those of a failed sample are zero, never NaN."""

import math
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float, PyTree

from .._arguments.fingerprint import has_custom_vjp
from .._numerics import loops
from .._numerics.batching import in_any_run, select
from .._numerics.linalg import matvec
from ._integration import Progress, Sample, State, integrate, integrate_plainly

# Up to this many perturbed numbers, a Jacobian costs no more than a reverse pass, and compiles far sooner.
_FEW = 12


@eqx.filter_custom_jvp
def transition(args: tuple) -> State:
    """`f(t, x, u)` for `args = f, t, x, u`."""
    return _transition(args)


def _transition(args: tuple) -> State:
    return args[0](*args[1:])


@transition.def_jvp
def _(primals: tuple, tangents: tuple) -> tuple[State, State]:
    x = transition(*primals)
    return x, _tangent_where(jnp.isfinite(x).all(), _transition, primals, tangents)


@eqx.filter_custom_jvp
def integrated(sample: Sample) -> tuple[State, Bool[Array, ""], Bool[Array, ""]]:
    """`integrate(sample)`."""
    return integrate(sample)


@integrated.def_jvp
def _(primals: tuple, tangents: tuple) -> tuple[tuple, tuple]:
    x, done, at_once = integrated(*primals)

    def cross(sample: Sample) -> State:
        return loops.cond(
            in_any_run(done & ~at_once),
            lambda sample: jax.checkpoint(lambda sample: _replay(sample, done))(sample),  # pyright: ignore
            lambda sample: sample.solve(sample.start())[0],
            sample,
        )

    (plant, *arguments, _, _), (change, _) = primals[0], ravel_pytree(tangents)
    if not 0 < len(change) <= _FEW or has_custom_vjp(lambda: plant.vector_field(*arguments)):
        return (x, done, at_once), (_tangent_where(done, cross, primals, tangents), None, None)
    perturbed = jax.tree.map(lambda leaf: leaf is not None, tangents[0], is_leaf=lambda leaf: leaf is None)
    jacobian = jnp.where(done, _jacobian(eqx.partition(primals[0], perturbed), done), 0)
    return (x, done, at_once), (matvec(jacobian, jnp.where(done, change, 0)), None, None)


def _jacobian_by(method: Callable[[Sample], State], parts: tuple[PyTree, PyTree]) -> Float[Array, "states few"]:
    point, unravel = ravel_pytree(parts[0])
    return jax.jacfwd(lambda point: method(eqx.combine(unravel(point), parts[1])))(point)


@eqx.filter_custom_jvp
def _jacobian(parts: tuple[PyTree, PyTree], valid: Bool[Array, ""]) -> Float[Array, "states few"]:
    """The derivative of the state reached by the first of a sample's two parts."""
    return _jacobian_by(integrate_plainly, parts)


@_jacobian.def_jvp
def _(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    def again(parts: tuple[PyTree, PyTree]) -> Array:
        return _jacobian_by(lambda sample: _replay(sample, primals[1]), parts)

    return _jacobian(*primals), _tangent_where(primals[1], again, primals[:1], tangents[:1])


def _tangent_where(
    valid: Bool[Array, ""], function: Callable[..., State], primals: tuple, tangents: tuple
) -> State:
    """The tangent of `function`, or zero unless `valid`. No NaN passes, forward or in reverse."""
    tangents = jax.tree.map(lambda x: jnp.where(valid, x, 0), tangents)
    value, tangent = eqx.filter_jvp(function, primals, tangents)  # It is None if nothing perturbed has any effect.
    return jnp.zeros_like(value) if tangent is None else jnp.where(valid, tangent, 0)


def _replay(sample: Sample, valid: Bool[Array, ""]) -> State:
    """The accepted steps again, in a form that can be differentiated in reverse.

    Step sizes count as constants, and rejected attempts, which may overflow, are left out.
    """
    fixed = lax.stop_gradient(sample)

    def search(carry: tuple) -> tuple:
        attempts, _, at, _ = carry
        return attempts + 1, at, *fixed.attempt(at)

    def accepted_step(at: Progress) -> Progress:
        start = lax.stop_gradient(at)
        _, accepted, after, _ = loops.while_loop(
            lambda carry: ~carry[3] & (carry[0] < sample.plant.max_steps), search, (0, start, start, at.left <= 0)
        )
        x, _ = sample.solve(at._replace(step=accepted.step))
        return select(at.left > 0, after._replace(x=x), at)

    start = sample.start()._replace(left=jnp.where(valid, 1.0, 0.0))
    return _bounded_loop(accepted_step, start, sample.plant.max_steps).x


def _bounded_loop(body: Callable[[Progress], Progress], at: Progress, limit: int, levels: int = 3) -> Progress:
    """Repeat `body` while any run has time left, at most about `limit` times.

    Nested scans skip finished blocks whole, and store only the cube root of `limit` states each.
    """
    if levels == 0:
        return body(at)
    length = math.ceil(limit ** (1 / levels))
    block = jax.checkpoint(lambda at: _bounded_loop(body, at, math.ceil(limit / length), levels - 1))  # pyright: ignore

    def maybe_block(at: Progress, _: None) -> tuple[Progress, None]:
        return loops.cond(in_any_run(at.left > 0), block, lambda at: at, at), None

    return lax.scan(maybe_block, loops.varying_alike(at), length=length)[0]
