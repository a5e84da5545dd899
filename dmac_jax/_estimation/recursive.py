"""Matrix recursive least squares for the local linear model ξ⁺ = Θφ."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Scalar

from .._arguments import checks
from .._numerics.linalg import cholesky, matvec, product
from .._numerics.precision import finfo
from .interface import Estimator


class Estimate(eqx.Module):
    """The model Θ = [A B] and its covariance.

    P is kept as a square root, P = root · rootᵀ, so round-off cannot make it indefinite.
    """

    theta: Float[Array, "n p"]
    root: Float[Array, "p p"]

    @property
    def P(self) -> Float[Array, "p p"]:
        P = product(self.root, self.root.mT)
        return (P + P.mT) / 2


def update(estimate: Estimate, phi: Float[Array, " p"], xi: Float[Array, " n"], forgetting: Scalar) -> Estimate:
    """Fold the transition φ → ξ into the estimate.

    This is the paper's update, Θ += (ξ − Θφ)(Pφ)ᵀ/γ and P = (P − Pφ(Pφ)ᵀ/γ)/λ, in Potter's form.
    """
    projection = matvec(estimate.root.T, phi)
    direction = matvec(estimate.root, projection)  # Pφ
    gamma = forgetting + (projection**2).sum()
    error = xi - matvec(estimate.theta, phi)
    shrink = projection / (gamma + jnp.sqrt(forgetting * gamma))
    return Estimate(
        theta=estimate.theta + jnp.outer(error / gamma, direction),
        root=(estimate.root - jnp.outer(direction, shrink)) * (1 / jnp.sqrt(forgetting)),
    )


def _wound_up(estimate: Estimate, phi: Float[Array, " p"], limit: Scalar, initial: Scalar) -> Bool[Array, ""]:
    """Whether forgetting must pause, because P has grown in directions that the data do not excite.

    `limit` is the user's bound on the mean eigenvalue of P, and `initial` that of P₀. Two far higher
    bounds always apply: P must not overflow, and φᵀPφ must not be lost to cancellation.
    """
    eps = float(finfo(phi).eps)
    variances = (estimate.root**2).sum(1)
    # The margin keeps P = limit · I from counting as an excess through round-off.
    ceiling = jnp.minimum(limit * (1 + 64 * eps), initial * eps**-0.75)
    return (variances.sum() > ceiling * len(phi)) | ((variances * phi**2).sum() > eps**-0.625)


class RecursiveLeastSquares(Estimator):
    """The paper's estimator, with the settings of a `DMAC`."""

    forgetting: Scalar
    P0: Array
    covariance_limit: Scalar

    def init(self, theta0: Float[Array, "n p"]) -> Estimate:
        n, size = theta0.shape
        why = f"{checks.count(n, 'measured state')} + {checks.count(size - n, 'input')}"
        P0 = checks.weight_matrix("P0", self.P0, size, why)
        return Estimate(theta0, cholesky(P0) if self.P0.ndim == 2 else jnp.sqrt(self.P0) * jnp.eye(size))

    def update(self, state: Estimate, phi: Float[Array, " p"], xi: Float[Array, " n"]) -> Estimate:
        return update(state, phi, xi, self.forgetting_at(state, phi))

    def model(self, state: Estimate) -> Float[Array, "n p"]:
        return state.theta

    def forgetting_at(self, state: Estimate, phi: Float[Array, " p"]) -> Scalar:
        """λ, or 1 while P is wound up."""
        initial = (jnp.diag(self.P0) if self.P0.ndim == 2 else self.P0).mean()
        return jnp.where(_wound_up(state, phi, self.covariance_limit, initial), 1, self.forgetting)
