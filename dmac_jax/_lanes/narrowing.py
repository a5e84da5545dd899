"""A function in single precision: each float of 64 bits becomes one of 32, and integers stay as they are."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float32, UInt64

from . import stablehlo
from .stablehlo import Operation, Region

_DOUBLE, _SINGLE = np.finfo(np.float64), np.finfo(np.float32)
_REBIAS = _DOUBLE.maxexp - _SINGLE.maxexp  # Of the exponent.
_DROPPED = _DOUBLE.nmant - _SINGLE.nmant  # Bits of the fraction.


def narrow(main: Region) -> None:
    """Change a function in place."""
    regions, seen = [main], {main}
    for region in regions:  # It grows as it is read.
        for operation in region.operations:
            if operation.name == "constant" and operation.attributes["value"].dtype == np.float64:
                operation.attributes = {"value": _constants(operation.attributes["value"])}
            elif operation.name == "bitcast_convert":
                _keep_bits(operation)
            regions += (inner for inner in operation.regions if inner not in seen and not seen.add(inner))
    for region in regions:
        for x in (*region.arguments, *(x for operation in region.operations for x in operation.results)):
            x.dtype = _SINGLE.dtype if x.dtype == np.float64 else x.dtype


def _constants(x: np.ndarray) -> np.ndarray:
    """Rounded so that what was finite, not 0, or short of 1 still is. `eps` keeps its meaning."""
    size = np.abs(x)
    size = np.where(size == _DOUBLE.eps, _SINGLE.eps, size)
    size = np.where((size > 0) & (size < 1), np.clip(size, _SINGLE.tiny, 1 - _SINGLE.epsneg), size)
    return np.asarray(np.copysign(np.where(np.isfinite(size), np.minimum(size, _SINGLE.max), size), x), np.float32)


def _keep_bits(operation: Operation) -> None:
    """Random numbers are made from the bits of a double, so such code goes on seeing those."""
    (x,), (result,) = operation.operands, operation.results
    if x.dtype == np.float64:
        given, function = np.float32, lambda x: [lax.bitcast_convert_type(_as_double(x), result.dtype)]
    elif result.dtype == np.float64:
        given, function = x.dtype, lambda x: [_from_double(lax.bitcast_convert_type(x, np.uint64))]
    else:
        return
    with jax.enable_x64(True):
        operation.regions = [stablehlo.read(function, [jax.ShapeDtypeStruct(x.shape, given)])]
    operation.name = "call"


def _as_double(x: Float32[Array, "..."]) -> UInt64[Array, "..."]:
    bits = lax.bitcast_convert_type(x, np.uint32).astype(np.uint64)
    exponent = bits >> 23 & 0xFF
    size = ((bits & 0x7FFFFFFF) << _DROPPED) + (_REBIAS << 52) * (1 + (exponent == 0xFF)).astype(np.uint64)
    return bits >> 31 << 63 | jnp.where(exponent == 0, 0, size)


def _from_double(bits: UInt64[Array, "..."]) -> Float32[Array, "..."]:
    """Rounded towards zero, so that a number below 1 stays so."""
    exponent, sign = (bits >> 52).astype(np.uint32) & 0x7FF, (bits >> 63).astype(np.uint32) << 31
    fraction = (bits >> _DROPPED).astype(np.uint32) & 0x7FFFFF
    size = jnp.where(exponent <= _REBIAS, 0, (exponent - _REBIAS) << 23 | fraction)
    size = jnp.where(exponent >= _REBIAS + 0xFF, 0xFF << 23 | fraction * (exponent == 0x7FF), size)
    return lax.bitcast_convert_type(sign | size, np.float32)
