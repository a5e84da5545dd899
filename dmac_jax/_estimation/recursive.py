"""Matrix recursive least squares for the local linear model ξ⁺ = Θφ."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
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


as_limit = checks.optional(checks.numbers("covariance_limit", 0, "positive", lambda x: x > 0), off=np.inf)


class RLS(Estimator):
    """The paper's estimator: matrix recursive least squares. `DMAC` uses it unless it is given another.

    Its state has the model `theta` and the covariance `P`, which is kept as a square root, P = `root` @ `root`ᵀ.
    A variant overrides one method:

    ```python
    class DeadZone(dmac.RLS):
        width: float = 0.01

        def update(self, state, phi, xi):
            error = xi - state.theta @ phi
            return super().update(state, phi, xi - jnp.clip(error, -self.width, self.width))

    controller = dmac.DMAC(C=[1, 0], estimator=DeadZone(forgetting=0.99))
    ```

    Attributes:
        forgetting: The forgetting factor λ, in (0, 1].
        P0: The initial covariance: a scalar, a diagonal or a matrix.
        covariance_limit: Forgetting pauses while the mean eigenvalue of P exceeds this.
    """

    forgetting: Scalar = eqx.field(default=0.995, converter=checks.fraction("forgetting"))
    P0: Array = eqx.field(default=1.0, converter=checks.weight("P0"))
    covariance_limit: Scalar = eqx.field(default=None, converter=as_limit)

    def init(self, theta0: Float[Array, "n p"]) -> Estimate:
        """The state before the first sample."""
        n, size = theta0.shape
        why = f"{checks.count(n, 'measured state')} + {checks.count(size - n, 'input')}"
        P0 = checks.weight_matrix("P0", self.P0, size, why)
        return Estimate(theta0, cholesky(P0) if self.P0.ndim == 2 else jnp.sqrt(self.P0) * jnp.eye(size))

    def update(self, state: Estimate, phi: Float[Array, " p"], xi: Float[Array, " n"]) -> Estimate:
        """The state after the transition φ → ξ."""
        return update(state, phi, xi, self.forgetting_at(state, phi))

    def model(self, state: Estimate) -> Float[Array, "n p"]:
        """Θ = [A B]."""
        return state.theta

    def forgetting_at(self, state: Estimate, phi: Float[Array, " p"]) -> Scalar:
        """The forgetting factor for this sample: λ, or 1 while P is wound up."""
        initial = (jnp.diag(self.P0) if self.P0.ndim == 2 else self.P0).mean()
        return jnp.where(_wound_up(state, phi, self.covariance_limit, initial), 1, self.forgetting)
