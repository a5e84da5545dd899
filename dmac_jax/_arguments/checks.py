"""Turn what users type into arrays, or refuse it with a message that names the argument.

Shapes are always checked. Values are checked unless they are being traced.
"""

import contextlib
import difflib
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from operator import index
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

_KINDS = ("a scalar", "a vector", "a matrix")


def is_traced(value: Any) -> bool:
    if isinstance(value, np.ndarray | float | int):
        return False
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))  # pyright: ignore


def is_key(value: Any) -> bool:
    return hasattr(value, "dtype") and jnp.issubdtype(value.dtype, jax.dtypes.prng_key)


def describe(shape: tuple[int, ...]) -> str:
    if len(shape) < 2:
        return f"a vector of length {shape[0]}" if shape else "a scalar"
    return "×".join(map(str, shape))


def count(n: int, noun: str) -> str:
    return f"{n} {noun}" if n == 1 else f"{n} {noun}s"


def listed(words: Sequence[str], most: int = 12) -> str:
    """With commas between them. Of many, only the first and the last few."""
    return ", ".join(words if len(words) <= most else [*words[: most // 2], "...", *words[-2:]])


def suggest(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown word: the closest choice, then all of them."""
    by_lowercase = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(str(word).lower(), by_lowercase, n=1)
    guess = f"Did you mean {by_lowercase[close[0]]!r}? " if close else ""
    return f"{guess}Choose from: {listed(list(choices), 80)}."


def choose(what: str, word: Any, choices: Collection[str]) -> Any:
    if not isinstance(word, str) or word not in choices:
        raise ValueError(f"Unknown {what} {word!r}. {suggest(word, choices)}")
    return word


@contextlib.contextmanager
def concerning(subject: str) -> Iterator[None]:
    """Say which of several things a complaint is about."""
    try:
        yield
    except (ValueError, TypeError) as error:
        if not subject:
            raise
        raise (TypeError if isinstance(error, TypeError) else ValueError)(f"With {subject}: {error}") from None


def names(name: str, given: str | Iterable[str], empty: bool = False) -> list[str]:
    """One name or several, as a list."""
    listed = [given] if isinstance(given, str) else list(given)
    if not listed and not empty:
        raise ValueError(f"{name} is empty; it needs at least one name.")
    return listed


def part(name: str, cls: type) -> Callable[[Any], Any]:
    """A converter for a part of a controller. None gives one that does nothing."""

    def convert(value: Any) -> Any:
        if value is not None and not isinstance(value, cls):
            raise TypeError(f"{name} must be a dmac.{cls.__name__}(...), got {value!r}.")
        return cls() if value is None else value

    return convert


def real(name: str, value: Any, ndim: int | None = 2) -> Any:
    """`value` as a real array of at most `ndim` axes: a NumPy one, unless it is traced."""
    try:
        array = np.asarray(value) if not is_traced(value) else value if eqx.is_array(value) else jnp.asarray(value)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be numbers in rows of equal length, got {value!r}.") from None
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, got {value!r}.")
    if ndim is not None and array.ndim > ndim:
        raise ValueError(f"{name} must be {' or '.join(_KINDS[: ndim + 1])}, got {describe(array.shape)}.")
    if array.size == 0:
        raise ValueError(f"{name} is empty; it must hold at least one number.")
    return array


def as_array(value: Any) -> Array:
    """A float array. A concrete value stays concrete inside `jit`, and nothing is compiled for it."""
    if isinstance(value, jax.Array) and value.dtype == jnp.result_type(float) and not value.weak_type:
        return value
    if is_traced(value):
        return jnp.asarray(value, dtype=float)
    with jax.ensure_compile_time_eval():
        return jax.device_put(np.asarray(value, jnp.result_type(float)))


def numbers(
    name: str,
    ndim: int | None = 0,
    must_be: str = "finite",
    holds: Callable[[np.ndarray], Any] = np.isfinite,
    reshape: Callable[[Any], Any] = lambda array: array,
) -> Callable[[Any], Array]:
    """A converter to a float array of at most `ndim` axes, whose entries all satisfy `holds`."""

    def convert(value: Any) -> Array:
        array = real(name, value, ndim)
        if not is_traced(array):
            array = array.astype(float)
            if not np.all(good := holds(array)):
                raise ValueError(f"{name} must be {must_be}, got {array[~good].flat[0]:g}.")
        shaped = reshape(array)
        return as_array(value if isinstance(value, jax.Array) and value.shape == shaped.shape else shaped)

    return convert


def positive(name: str, ndim: int = 0) -> Callable[[Any], Array]:
    return numbers(name, ndim, "positive and finite", lambda x: np.isfinite(x) & (x > 0))


def non_negative(name: str, ndim: int = 0) -> Callable[[Any], Array]:
    return numbers(name, ndim, "finite and at least 0", lambda x: np.isfinite(x) & (x >= 0))


def matrix(name: str) -> Callable[[Any], Array]:
    """A converter that reads a scalar or a vector as one row."""
    return numbers(name, 2, reshape=lambda array: array if array.ndim == 2 else array.reshape(1, -1))


def vector(name: str) -> Callable[[Any], Array]:
    """A converter that also reads a scalar, a single row or a single column as a vector."""

    def flatten(array: Any) -> Any:
        if array.size != max(array.shape, default=1):
            raise ValueError(f"{name} must be a vector, got {describe(array.shape)}.")
        return array.reshape(-1)

    return numbers(name, 2, reshape=flatten)


def fraction(name: str) -> Callable[[Any], Array]:
    return numbers(name, 0, "in (0, 1]", lambda x: (x > 0) & (x <= 1))


def optional(convert: Callable[[Any], Any], off: float | None = None) -> Callable[[Any], Any]:
    """Let a converter accept None, which stays None or becomes the value `off`."""
    return lambda value: None if value is None and off is None else convert(off if value is None else value)


def bound(name: str) -> Callable[[Any], Any]:
    """A converter for a limit on all channels or on each, which may be infinite or None."""
    return optional(numbers(name, 1, "a number or infinite", lambda x: ~np.isnan(x)))


def integer(name: str, least: int = 1, most: int | None = None) -> Callable[[Any], int]:
    """A converter to a Python integer, for sizes that are fixed at compile time."""

    def convert(value: Any) -> int:
        if is_traced(value):
            raise TypeError(f"{name} sets the shape of arrays, so it must be a plain integer, not traced.")
        try:
            whole = int(value) if isinstance(value, float) and value.is_integer() else index(value)  # pyright: ignore
        except TypeError:
            whole = None
        if whole is None or whole < least or isinstance(value, bool):
            raise ValueError(f"{name} must be an integer of at least {least}, got {value!r}.")
        if most is not None and whole > most:
            raise ValueError(f"{name} is {whole:,}, and the limit is {most:,}.")
        return whole

    return convert


def require_symmetric(name: str, M: Any) -> None:
    """Refuse a matrix that is not square, or is asymmetric by more than round-off."""
    if M.shape[0] != M.shape[1]:
        raise ValueError(f"{name} must be square, got {describe(M.shape)}. A scalar or a diagonal also works.")
    if not is_traced(M):
        M = np.asarray(M)
        rounding = np.sqrt(np.finfo(M.dtype if M.dtype.kind == "f" else float).eps)
        if (gap := np.abs(M - M.T).max()) > rounding * np.abs(M).max():
            raise ValueError(f"{name} must be symmetric, but it differs from its transpose by {gap:g}.")


def weight(name: str, definite: bool = True) -> Callable[[Any], Array]:
    """A converter for a scalar, a diagonal or a symmetric matrix that is positive (semi)definite."""

    def convert(value: Any) -> Array:
        array = real(name, value)
        converted = numbers(name, 2)(value)
        if array.ndim == 2:
            require_symmetric(name, array)
        if not is_traced(array):
            M = np.asarray(array, float) if array.ndim == 2 else np.diag(np.ravel(array).astype(float))
            # On a unit diagonal the test does not depend on the units of the states.
            scale = np.sqrt(np.where(np.diag(M) == 0, 1, np.abs(np.diag(M))))
            lowest = np.linalg.eigvalsh((M + M.T) / 2 / np.outer(scale, scale))[0]
            if lowest <= (1e-15 if definite else -1e-10):
                raise ValueError(
                    f"{name} must be positive {'definite' if definite else 'semidefinite'}, "
                    f"but its smallest eigenvalue is {np.linalg.eigvalsh(M)[0]:g}."
                )
        return converted

    return convert


def weight_matrix(name: str, value: Array, n: int, why: str) -> Float[Array, "n n"]:
    """The symmetric n×n matrix that a scalar, a diagonal or a matrix stands for."""
    if value.shape not in ((), (n,), (n, n)):
        raise ValueError(
            f"{name} must be {n}×{n} ({why}), got {describe(value.shape)}. "
            f"A scalar or a diagonal of length {n} also works."
        )
    return (value + value.T) / 2 if value.ndim == 2 else value * jnp.eye(n, dtype=value.dtype)


def with_rows(M: Array, n: int) -> Float[Array, "n m"]:
    """An input matrix, reading a vector as one column, or as one row if there is only one state."""
    return M if M.ndim == 2 else M.reshape((1, -1) if n == 1 else (-1, 1))


def require_shape(name: str, value: Array | np.ndarray | None, shape: tuple[int, ...], why: str) -> None:
    if value is not None and value.shape != shape:
        raise ValueError(f"{name} must be {describe(shape)} ({why}), got {describe(value.shape)}.")


def require_per_channel(name: str, value: Array | None, n: int, channel: str) -> None:
    """Refuse anything but a scalar or one value for each of `n` channels."""
    if value is not None and value.shape not in ((), (n,)):
        raise ValueError(
            f"{name} must be a scalar or have one entry per {channel} ({n}), got {describe(value.shape)}."
        )
