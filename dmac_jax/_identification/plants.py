"""A fit as a plant: its model alone, or one of many that its log allows."""

from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, PRNGKeyArray, Scalar

from .._arguments import checks
from ..plants import Map
from ..plants._noisy import Noisy
from . import printing
from .armax import Joint
from .estimate import Estimate

if TYPE_CHECKING:
    from .fit import Fit


def nominal(fit: "Fit") -> Map:
    past, xi_offset, u_offset, shapes, D = fit._past, fit.xi_offset, fit.u_offset, fit.shapes, fit.D
    outside = np.array(fit._model.fed_in, int)
    s = xi_offset if shapes is None else np.zeros(past.n)
    if shapes is not None:
        s[outside] = xi_offset[list(fit.measured_disturbances)]
    rest = past.per_column(s, u_offset, np)[: past.size]
    # A reading comes before the new input, so a direct term acts on the one that is still held.
    holds, size = bool(D.any()), past.size

    def disturbed(x: Any, params: dict) -> Any:
        return x.at[outside].set(params["w"]) if outside.size else x

    def f(t: Any, x: Any, u: Any, params: dict) -> Any:
        z = rest + params["A"] @ (disturbed(x, params)[:size] - rest) + params["B"] @ (u - u_offset)
        return jnp.concatenate([z, u]) if holds else z

    def measure(x: Any) -> Any:
        xi = x[: past.n] if shapes is None else xi_offset + shapes @ (x[: past.n] - s)
        return xi + D @ (x[size:] - u_offset) if holds else xi

    is_whole = not (fit.history or holds) and shapes is None
    return Map(
        f,
        x0=np.r_[rest, u_offset] if holds else rest,
        params={"A": fit.A, "B": fit.B} | ({"w": rest[outside]} if outside.size else {}),
        measure=(lambda t, x, params: measure(disturbed(x, params)))
        if outside.size
        else None
        if is_whole
        else measure,
        **_common(fit, np.asarray(fit.dead_time)),
    )


def _common(fit: "Fit", late: np.ndarray) -> dict[str, Any]:
    n, dt = len(fit.xi_offset), fit.dt or 1.0
    names = {"xi": fit.names[:n], "u": fit.names[n:], "time": printing.time_unit(fit)}
    return {
        "dt": dt,
        "n_inputs": len(fit.u_offset),
        "delay": dt * late if late.any() else None,
        "signal_names": names,
    }


def drawn(fit: "Fit", estimate: Estimate, count: int, seed: int) -> list[Noisy]:
    """They differ only in the parameter `model`, which holds all of a draw's coefficients."""
    m, records = len(fit.u_offset), estimate.records
    joints = [each.tamed(len(records.y)).settled(records).in_a_loop() for each in estimate.draws(count, seed)]
    joints = Joint.alike(joints)
    acts = np.any([each.B.any(1) for each in joints], 0)[:, :m]
    late = np.maximum(acts.argmax(0) - 1, 0)
    shifts = np.pad(late, (0, records.u.shape[1] - m))  # The plant's `delay` takes the part that all share.

    def coefficients(joint: Joint) -> dict[str, np.ndarray]:
        A, B = joint.expanded
        B = np.stack([np.roll(B[:, :, j], -shift, 0) for j, shift in enumerate(shifts)], -1)
        return {"A": A[1:], "B": B[1 : max(len(B) - shifts.min(), 2)], "C": joint.C[1:], "c": joint.c}

    each = [coefficients(joint) for joint in joints]
    first = _plant(fit, estimate, each[0], late)
    vectors = (np.concatenate([own[name].ravel() for name in sorted(own)]) for own in each)
    return [eqx.tree_at(lambda plant: plant.params["model"], first, checks.as_array(vector)) for vector in vectors]


def _plant(fit: "Fit", estimate: Estimate, coefficients: dict[str, np.ndarray], late: np.ndarray) -> Noisy:
    """Its state is the scaled readings, drivers and errors of the last samples, newest first."""
    n, scaling, outside = len(fit.xi_offset), estimate.scaling, np.array(fit.measured_disturbances, int)
    field, (vector, unravel) = fit._field, ravel_pytree(coefficients)
    values, directions = np.linalg.eigh(estimate.covariance)
    root = directions * np.sqrt(np.abs(values))
    shapes, centre, w = np.zeros((n, len(root))), np.zeros(n), fit.xi_offset[outside]
    shapes[field], centre[field] = estimate.shapes, estimate.readings(np.zeros(len(root)))
    # What the modes leave out of each sensor is taken for its own noise.
    own_noise = np.sqrt(np.maximum(np.nan_to_num(fit.rms_error) ** 2 - ((shapes @ root) ** 2).sum(1), 0))
    y, u = fit._scaled_rest
    has_own_noise = estimate.basis is not None
    depths = [max(len(coefficients[name]), 1) for name in "ABC"]

    def start(key: PRNGKeyArray) -> dict[str, Any]:
        rows = (np.tile(each, (depth, 1)) for each, depth in zip((y, u, 0 * y), depths, strict=True))
        return dict(zip(("y", "u", "e"), rows, strict=True)) | {"key": key}

    def f(t: Scalar, x: dict[str, Any], u: Array, params: dict) -> dict[str, Any]:
        model, (key, fresh) = unravel(params["model"]), jax.random.split(x["key"])
        drivers = (jnp.concatenate([u, params["w"]]) if outside.size else u) - scaling.u_centre
        inputs, error = (
            _pushed(x["u"], drivers / scaling.u_scale),
            params["noise"] * root @ jax.random.normal(fresh, y.shape),
        )
        terms = (-model["A"], x["y"]), (model["B"], inputs), (model["C"], x["e"][: len(model["C"])])
        foretold = model["c"] + sum(jnp.einsum("lij,lj->i", *term) for term in terms)
        return {"y": _pushed(x["y"], foretold + error), "u": inputs, "e": _pushed(x["e"], error), "key": key}

    def measure(t: Scalar, x: dict[str, Any], params: dict) -> Array:
        xi = centre + shapes @ (x["y"][0] - (params["noise"] == 0) * x["e"][0])
        if has_own_noise:
            xi += params["noise"] * own_noise * jax.random.normal(jax.random.fold_in(x["key"], 2), (n,))
        return xi.at[outside].set(params["w"]) if outside.size else xi

    params = {"model": vector, "noise": 1.0} | ({"w": w} if outside.size else {})
    return Noisy(f, x0=start, params=params, measure=measure, **_common(fit, late))


def _pushed(history: Array, newest: Array) -> Array:
    return jnp.concatenate([newest[None], history[:-1]])
