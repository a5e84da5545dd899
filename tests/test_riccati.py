import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

from dmac_jax import dare

batched = jax.jit(jax.vmap(dare))


def radius(A, B, G):
    return np.abs(np.linalg.eigvals(A - B @ np.asarray(G))).max(-1)


def relative(actual, expected):
    return np.linalg.norm(actual - expected, axis=(-2, -1)) / np.linalg.norm(expected, axis=(-2, -1))


def random_problems(seed, count=200, n=3, m=2):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(count, n + m, n + m))
    cost = root @ root.mT + 0.01 * np.eye(n + m)
    A, B = rng.normal(size=(count, n, n)), rng.normal(size=(count, n, m))
    return A, B, cost[:, :n, :n], cost[:, n:, n:], cost[:, :n, n:]


def scipy_solutions(*problems):
    return np.array([solve_discrete_are(A, B, Q, R, s=S) for A, B, Q, R, S in zip(*problems, strict=True)])


def solve_padded(A, B, Q, R, S):
    """Solve within a larger problem that has extra, idle states and inputs, to share a compilation."""
    n, m = B.shape
    size = (5, 4) if n <= 5 else (n, m)

    def pad(M, *shape):
        return np.pad(M, [(0, total - used) for total, used in zip(shape, M.shape, strict=True)])

    R = pad(R, size[1], size[1]) + np.diag(np.arange(size[1]) >= m)
    solution = dare(pad(A, size[0], size[0]), pad(B, *size), pad(Q, size[0], size[0]), R, pad(S, *size))
    return solution.ok, solution.X[:n, :n]


def test_published_and_reported_cases(outside_data):
    wrong = {}
    for case in json.loads((outside_data / "dare_cases.json").read_text()):
        A, B, Q, R = (np.array(case[name], float) for name in "ABQR")
        ok, X = solve_padded(A, B, Q, R, np.array(case.get("S", 0 * B), float))
        if case["X"] is None:
            error = float(ok)
        else:
            error = np.linalg.norm(X - np.array(case["X"])) / (np.linalg.norm(case["X"]) or 1)
        if not error < 1e-8:
            wrong[case["name"]] = error
    assert not wrong


def test_everyday_calls():
    double_integrator = dare([[1, 0.1], [0, 1]], [0, 1], np.eye(2), 1)
    np.testing.assert_allclose(double_integrator.G, [[0.5890881714, 0.7118839435]], rtol=1e-9)
    np.testing.assert_allclose(
        dare([[1, -2], [0, 1]], [[1], [1]], 2, 1).G, [[-0.2854681947, 1.815658539]], rtol=1e-9
    )


def test_solution_that_plain_doubling_misses():
    assert dare(2, 1, 0, 1).G.item() == pytest.approx(1.5, rel=1e-12)


@pytest.mark.parametrize("problem", [(1, 1, 0, 1), (2, 0, 1, 1), (1, 1, -1, 1), (np.nan, 1, 1, 1), (0, 0, 1, 0)])
def test_no_stabilising_solution_is_not_ok(problem):
    solution = dare(*problem)
    assert not solution.ok
    assert np.isnan(solution.G).all()


@pytest.mark.parametrize("kind", ["standard", "singular_A", "singular_R", "indefinite_Q", "undetectable"])
def test_random_problems_match_scipy(kind):
    A, B, Q, R, S = random_problems(1)
    shift = np.zeros((3, 3))
    if kind == "singular_A":
        A[:, 0] = A[:, 1]
    if kind == "singular_R":
        R, S = R * [[1, 0], [0, 0]], 0 * S
    if kind == "undetectable":
        A, Q, S = 3 * A, 0 * Q, 0 * S
    expected = scipy_solutions(A, B, Q, R, S)
    if kind == "indefinite_Q":  # With these weights, X − shift solves the equation.
        shift = np.diag([30.0, -20, 5])
        Q, R, S = Q + A.mT @ shift @ A - shift, R + B.mT @ shift @ B, S + A.mT @ shift @ B
    solution = batched(A, B, Q, R, S)
    assert solution.ok.all()
    assert (
        np.linalg.norm(solution.X + shift - expected, axis=(1, 2)) < 1e-8 * (1 + np.abs(expected).max((1, 2)))
    ).all()
    assert radius(A, B, solution.G).max() < 1


@pytest.mark.parametrize("kind", ["standard", "singular_R", "undetectable"])
def test_units_do_not_matter(kind):
    A, B, Q, R, S = random_problems(2)
    if kind == "singular_R":
        R, S = R * [[1, 0], [0, 0]], 0 * S
    if kind == "undetectable":
        A, Q, S = A + 3 * np.eye(3), 0 * Q, 0 * S
    rng = np.random.default_rng(0)
    d, e, c = (10 ** rng.uniform(-k, k, (200, 1, n)) for k, n in ((6, 3), (6, 2), (12, 1)))
    solution = batched(A * d / d.mT, B * e / d.mT, c * Q * d * d.mT, c * R * e * e.mT, c * S * e * d.mT)
    assert solution.ok.all()
    assert relative(solution.X / (c * d * d.mT), scipy_solutions(A, B, Q, R, S)).max() < 1e-8


def test_nearly_unstabilisable_problems_match_the_closed_form():
    rng = np.random.default_rng(3)
    a = 1 + 10 ** rng.uniform(-9, 0, (200, 3)) * rng.choice([-1, 0, 1], (200, 3))
    a[:, 2], b = 0.5, 10 ** rng.uniform(-9, 0, (200, 3)) * [1, 1, 0]
    # Each mode solves b²x² + (1 − a² − b²)x − 1 = 0, here in forms free of cancellation.
    middle = (1 - a) * (1 + a) - b**2
    root = np.hypot(middle, 2 * b)
    with np.errstate(divide="ignore", invalid="ignore"):
        x = np.where(middle > 0, 2 / (middle + root), (root - middle) / (2 * b**2))
    A, B = a[:, None] * np.eye(3), b[..., None] * np.eye(3, 2)
    solution = batched(A, B, np.tile(np.eye(3), (200, 1, 1)), np.tile(np.eye(2), (200, 1, 1)), 0 * B)
    assert solution.ok.all()
    np.testing.assert_allclose(np.diagonal(solution.X, axis1=1, axis2=2), x, rtol=1e-8)


def test_hopeless_problems_leave_their_neighbours_right():
    A, B, Q, R, S = random_problems(4)
    expected = scipy_solutions(A, B, Q, R, S)
    A[0::4, 0, 0] = np.nan
    A[1::4, 0], B[1::4, 0] = [1.5, 0, 0], 0  # Out of reach.
    A[2::4, :, 0], Q[2::4, 0], Q[2::4, :, 0], S[2::4, 0] = [1, 0, 0], 0, 0, 0  # Unseen, on the unit circle.
    solution = batched(A, B, Q, R, S)
    np.testing.assert_array_equal(solution.ok, np.arange(200) % 4 == 3)
    assert relative(solution.X, expected)[3::4].max() < 1e-8


def test_float32_stays_float32():
    solution = dare(np.float32([[1, 0.1], [0, 1]]), [0, 1], 1.0, 1)
    assert solution.X.dtype == jnp.float32
    np.testing.assert_allclose(solution.G, [[0.5890881714, 0.7118839435]], rtol=1e-4)


def test_fixed_point_method_gains_from_a_warm_start():
    problem = ([[1, 0.1], [0, 1]], [0, 1], 1, 1)
    cold = dare(*problem, method="fixed_point", X0=np.eye(2))
    warm = dare(*problem, method="fixed_point", X0=cold.X * (1 + 1e-9))
    np.testing.assert_allclose([cold.G, warm.G], [[[0.5890881714, 0.7118839435]]] * 2, rtol=1e-9)
    assert warm.iterations < cold.iterations / 2
    assert not dare(*problem, method="fixed_point", X0=np.eye(2), max_iterations=20).ok


def test_scalar_derivatives_in_both_modes_and_of_second_order():
    def X(p):
        return dare(*p).X[0, 0]

    def closed_form(p):
        a, b, q, r = p
        middle = r * (1 - a**2) - q * b**2
        return (jnp.sqrt(middle**2 + 4 * b**2 * q * r) - middle) / (2 * b**2)

    derivatives = jax.jit(jax.vmap(lambda p: (X(p), jax.grad(X)(p), jax.jacfwd(X)(p), jax.hessian(X)(p))))
    points = jnp.array([[1.0, 1, 1, 1], [2, 1, 0, 1], [2, 0, 1, 1]])
    value, reverse, forward, hessian = derivatives(points)
    assert value[0] == pytest.approx(1.6180340)
    np.testing.assert_allclose(
        [reverse[0], forward[0]], [[1.4472136, -0.8944272, 1.1708204, 0.4472136]] * 2, rtol=1e-7
    )
    np.testing.assert_allclose(hessian[:2], jax.vmap(jax.hessian(closed_form))(points[:2]), atol=1e-9)
    assert not np.any([reverse[2], forward[2]])


def test_gradients_of_X_and_G_match_finite_differences_of_scipy():
    problem, direction = ([M[0] for M in random_problems(seed, 1)] for seed in (5, 6))

    def loss(X, G):
        return (X * np.arange(9).reshape(3, 3)).sum() + (G**3).sum()

    def by_scipy(step):
        A, B, Q, R, S = (M + step * change for M, change in zip(problem, direction, strict=True))
        X = solve_discrete_are(A, B, Q, R, s=S)
        return loss(X, np.linalg.solve(R + B.T @ X @ B, B.T @ X @ A + S.T))

    gradients = jax.jit(jax.grad(lambda p: loss((s := dare(*p)).X, s.G)))(problem)
    slope = sum(np.vdot(g, change) for g, change in zip(gradients, direction, strict=True))
    assert slope == pytest.approx((by_scipy(1e-6) - by_scipy(-1e-6)) / 2e-6, rel=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"A": np.ones((2, 3))}, "A must be 2×2"),
        ({"B": [1, 2, 3]}, "B must be 2×1"),
        ({"Q": [[1, 1], [0, 1]]}, "Q must be symmetric"),
        ({"S": np.ones((2, 2))}, "S must be 2×1"),
        ({"A": 1j * np.eye(2)}, "A must hold real numbers"),
        ({"method": "fixed"}, "Did you mean 'fixed_point'"),
        ({"X0": 1}, "warm start"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        dare(**({"A": np.eye(2), "B": [0, 1], "Q": 1, "R": 1} | arguments))
