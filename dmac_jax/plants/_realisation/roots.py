"""The roots of a polynomial, exact for its coefficients however close together or far apart they lie."""

import decimal
from typing import Any

import numpy as np
from jaxtyping import Complex, Float

Polynomial = Float[np.ndarray, " coefficients"]
Roots = Complex[np.ndarray, " roots"]


def roots_of(polynomial: Polynomial) -> Roots:
    """NumPy's roots, refined by the Durand-Kerner iteration. The leading coefficient must not be 0."""
    rest = np.trim_zeros(polynomial, "b")
    roots = np.roots(rest).astype(complex)
    roots[roots == 0] = abs(rest[-1]) / np.abs(rest).max()  # Lost beside far larger ones.
    # The iteration cannot part equal roots, nor make real ones complex.
    roots *= 1 + 1e-6 * np.exp(1j * np.arange(1, len(rest)))
    for _ in range(100 * len(roots)):
        step = _correction(rest, roots)
        roots -= step
        if (np.abs(step) <= 1e-14 * np.abs(roots)).all():
            break
    return np.append(in_pairs(roots), np.zeros(len(polynomial) - len(rest)))


def in_pairs(roots: Roots) -> Roots:
    """Roots that are real or conjugate to within round-off, made exactly so."""
    real = np.abs(np.imag(roots)) <= 1e-11 * np.abs(roots)
    upper = roots[~real & (np.imag(roots) > 0)]
    return np.concatenate([np.real(roots[real]), upper, upper.conj()])


def _correction(polynomial: Polynomial, roots: Roots) -> Roots:
    """The monic polynomial's value at each root, over the product of its distances from the others."""
    gaps = roots[:, None] - roots
    np.fill_diagonal(gaps, 1)
    gaps = np.where(gaps == 0, 1e-16 * roots, gaps)
    exact: Any = np.frompyfunc(decimal.Decimal.from_float, 1, 1)
    x, y, real, imag = exact(np.real(roots)), exact(np.imag(roots)), 0, 0
    # Decimals do not overflow, and have enough digits for the cancellation near a multiple root.
    with decimal.localcontext(decimal.Context(prec=20 * len(polynomial))):
        for coefficient in exact(polynomial):
            real, imag = real * x - imag * y + coefficient, real * y + imag * x
        size = exact(polynomial[0]) * exact(np.abs(gaps)).prod(1)
        return ((real / size).astype(float) + 1j * (imag / size).astype(float)) / np.sign(gaps).prod(1)
