import numpy as np
import pytest
from scipy.optimize import minimize

from recon.inverse import newton
from recon.inverse.misfit import Compression
from recon.inverse.penalty import ElasticNet


@pytest.fixture
def problem(rng):
    """A blurring matrix, with frame weights that differ from the baseline's and some missing readings."""
    matrix = np.exp(-((np.linspace(0, 1, 60)[:, None] - np.linspace(0, 1, 90)) ** 2) / 0.004)
    truth = np.zeros(90)
    truth[20:26], truth[60:64] = 1, -0.7
    base = rng.uniform(5, 10, 60)
    weights = base * rng.uniform(0.5, 1, 60) * (np.arange(60) % 11 > 0)
    return matrix, matrix @ truth + 0.05 * rng.standard_normal(60), base, weights


def by_lbfgs(matrix, data, penalty):
    """The same objective on the uncompressed matrix, with x split into its two signs."""
    n = matrix.shape[1]

    def objective(parts):
        x = parts[:n] - parts[n:]
        residual = matrix @ x - data
        slope = matrix.T @ residual + penalty.ridge * x
        value = residual @ residual / 2 + penalty.ridge * x @ x / 2 + np.tile(penalty.l1, 2) @ parts
        return value, np.concatenate([penalty.l1 + slope, penalty.l1 - slope])

    bounds = [(0, 0 if penalty.sign == barred else None) for barred in ("negative", "positive") for _ in range(n)]
    options = {"ftol": 1e-16, "gtol": 1e-10, "maxiter": 20000}
    parts = minimize(objective, np.zeros(2 * n), jac=True, bounds=bounds, options=options).x
    return parts[:n] - parts[n:]


@pytest.mark.parametrize("sign", ["any", "positive", "negative"])
def test_compressed_newton_agrees_with_an_outside_solver(problem, sign):
    matrix, data, base, weights = problem
    penalty = ElasticNet(np.linspace(2, 4, 90), 3.0, sign)

    solution = newton.solve(Compression(base[:, None] * matrix, base).misfit(data, weights), penalty)

    expected = by_lbfgs(weights[:, None] * matrix, weights * data, penalty)
    assert solution.converged
    assert np.linalg.norm(solution.x - expected) < 5e-3 * np.linalg.norm(expected)


def test_the_gap_bounds_the_error_and_a_cut_short_solve_says_so(problem):
    matrix, data, base, weights = problem
    misfit, penalty = (
        Compression(base[:, None] * matrix, base).misfit(data, weights),
        ElasticNet(np.full(90, 3.0), 0.5),
    )

    exact, early = (newton.solve(misfit, penalty, tolerance=1e-8), newton.solve(misfit, penalty, max_iterations=2))

    assert exact.converged
    assert not early.converged
    assert 0 < np.linalg.norm(early.x - exact.x) <= np.sqrt(2 * early.gap / penalty.ridge)


def test_free_gains_leave_the_image_alone(problem):
    matrix, data, base, weights = problem
    gains = np.eye(3)[np.arange(60) % 3]
    compression, penalty = Compression(base[:, None] * matrix, base, gains), ElasticNet(np.full(90, 3.0), 3.0)

    plain, shifted = (
        newton.solve(compression.misfit(b, weights), penalty).x for b in (data, data + gains @ [3, -1, 2])
    )

    assert plain.any()
    assert shifted == pytest.approx(plain, abs=1e-4)
