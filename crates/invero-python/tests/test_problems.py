"""Built cases and Python models, against dense algebra, quadrature and SciPy."""

import threading

import invero
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
import scipy.sparse.linalg
from numpy.testing import assert_allclose, assert_array_equal

TIMES = np.linspace(0, 2, 15)
DATA = 2 * np.exp(-1.5 * TIMES) + 0.01 * np.random.default_rng(0).standard_normal(len(TIMES))


def decay(m):
    return m[0] * np.exp(-m[1] * TIMES)


def decay_jacobian(m):
    return np.column_stack([decay([1, m[1]]), -TIMES * decay(m)])


def decay_hessian(m, w, v):
    mixed = -w @ (TIMES * decay([1, m[1]]))
    return np.array([[0, mixed], [mixed, w @ (TIMES**2 * decay(m))]]) @ v


def decay_problem(*functions, sigma=0.01, **more):
    model = invero.Model(*(functions or (decay, decay_jacobian, decay_hessian)))
    return invero.Problem(model, DATA, sigma=sigma, prior=invero.Gaussian([1, 1], std=1), **more)


def scipy_minimum(**more):
    def residuals(m):
        return np.concatenate([(decay(m) - DATA) / 0.01, m - 1])

    return scipy.optimize.least_squares(residuals, [1, 1], xtol=1e-14, ftol=1e-14, **more).x


def test_a_built_case_passes_the_taylor_and_the_dot_product_test(square):
    problem = square.build()
    m, direction = problem.prior.sample(2).T
    cost, slope = problem.cost(m), problem.gradient(m) @ direction
    curvature = direction @ problem.hessian(m, direction)
    remainders = [
        problem.cost(m + h * direction) - cost - h * slope - h**2 / 2 * curvature
        for h in (2e-3, 1e-3)
    ]
    assert np.log2(remainders[0] / remainders[1]) == pytest.approx(3, abs=0.1)

    weights = np.random.default_rng(1).standard_normal(len(problem.data))
    assert weights @ problem.tangent(m, direction) == pytest.approx(
        direction @ problem.adjoint(m, weights)
    )
    jacobian = problem.jacobian(m)
    precision = problem.prior.precision(np.eye(problem.size))
    dense = jacobian.T @ jacobian / 0.01**2 + precision
    assert_allclose(problem.hessian(m, np.eye(problem.size), gauss_newton=True), dense, atol=1e-8)
    assert_allclose(problem.residuals(m), (problem.data - problem.forward(m)) / 0.01)
    assert cost == pytest.approx(problem.misfit(m) + m @ precision @ m / 2)
    assert_allclose(problem.precondition(precision @ m), m, atol=1e-9)
    assert_allclose(problem.prior.variance, np.diag(np.linalg.inv(precision)))


@pytest.mark.filterwarnings("ignore::invero.InveroWarning")
def test_scipy_finds_the_map_point_of_a_case(square):
    problem = square.build()
    found = scipy.optimize.minimize(
        problem.cost,
        problem.start,
        jac=problem.gradient,
        hessp=problem.hessian,
        method="trust-ncg",
        tol=1e-6,
    )
    assert_allclose(found.x, square.run().map, atol=1e-5)
    assert_allclose(problem.minimize(method="l-bfgs").parameter, found.x, atol=1e-3)
    assert_allclose(problem.laplace(problem.minimize().parameter).mean, found.x, atol=1e-5)


def test_the_bounds_and_logarithms_of_a_case_reach_scipy(rod):
    rod["unknowns"]["k"]["upper"] = 4
    problem = invero.Case(rod).build()
    found = scipy.optimize.minimize(
        problem.cost, problem.start, jac=problem.gradient, bounds=problem.bounds
    )
    assert problem.unknowns(found.x) == {"k": pytest.approx(4)}
    assert problem.log_posterior(found.x + 0.1) == -np.inf
    with pytest.raises(invero.InputError, match="sigma"):
        problem.laplace()


def test_a_guessed_sigma_is_warned_of_and_the_result_has_the_estimated_one():
    case = invero.Case.template("pumping-test")
    with pytest.warns(invero.InveroWarning, match="no sigma"):
        case.build()
    result = case.run()
    assert_allclose(result.problem.residuals(result.parameter), result.fit["residual"], atol=1e-8)


@pytest.mark.parametrize("method", ["newton-cg", "l-bfgs", "levenberg-marquardt"])
@pytest.mark.parametrize("hessian", [decay_hessian, None])
def test_each_minimizer_takes_a_python_model(method, hessian):
    minimum = decay_problem(decay, decay_jacobian, hessian).minimize(method=method)
    assert_allclose(minimum.parameter, scipy_minimum(), rtol=1e-5)
    assert minimum.history["cost"][0] > minimum.cost


def test_bounds_hold_a_python_model():
    minimum = decay_problem(lower=[-np.inf, 0], upper=[1.8, np.inf]).minimize()
    assert_allclose(
        minimum.parameter, scipy_minimum(bounds=([-np.inf, 0], [1.8, np.inf])), rtol=1e-6
    )


@pytest.mark.parametrize(
    "wrap", [np.asarray, scipy.sparse.csr_array, scipy.sparse.linalg.aslinearoperator]
)
@pytest.mark.parametrize("shape", [(12, 30), (900, 5)])
def test_a_linear_model_has_the_dense_posterior(wrap, shape):
    random = np.random.default_rng(2)
    matrix = random.standard_normal(shape)
    data = random.standard_normal(shape[0])
    noise = 0.3 ** np.abs(np.subtract.outer(*2 * [np.arange(shape[0])]))
    prior = invero.Gaussian.matern(
        invero.Mesh.box([shape[1] - 1]), variance=2, correlation_length=0.3, mean=1
    )
    model = invero.Model(lambda m: matrix @ m, lambda m: wrap(matrix))
    laplace = invero.Problem(model, data, covariance=noise, prior=prior).laplace()

    identity = np.eye(shape[1])
    weighted = np.linalg.solve(noise, matrix).T
    covariance = np.linalg.inv(weighted @ matrix + prior.precision(identity))
    assert_allclose(
        laplace.mean, 1 + covariance @ weighted @ (data - matrix.sum(axis=1)), atol=1e-7
    )
    assert_allclose(laplace.covariance(identity), covariance, atol=1e-9)
    assert_allclose(laplace.variance, np.diag(covariance))


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_units_do_not_matter(unit):
    scales = np.array([unit, 1 / unit])
    model = invero.Model(lambda m: decay(m / scales), lambda m: decay_jacobian(m / scales) / scales)
    laplace = invero.Problem(
        model, DATA, sigma=0.01, prior=invero.Gaussian(scales, std=scales)
    ).laplace()
    expected = decay_problem(decay, decay_jacobian).laplace()
    assert_allclose(
        [laplace.mean / scales, laplace.std / scales], [expected.mean, expected.std], rtol=1e-6
    )


def test_a_posterior_is_the_prior_of_further_data():
    one = invero.Model(lambda m: m, lambda m: np.eye(1))
    first = invero.Problem(one, [3.0], sigma=1, prior=invero.Gaussian(0, std=1)).laplace()
    second = invero.Problem(one, [6.0], sigma=1, prior=first).laplace()
    assert_allclose([second.mean, second.variance], [[3], [1 / 3]])


@pytest.mark.filterwarnings("ignore:.*trajectories diverged")
@pytest.mark.parametrize("sampler", ["nuts", "dili", "mala", "pcn", "random-walk", None])
def test_each_sampler_has_the_moments_of_quadrature(sampler):
    # With no sampler named, the model has no derivatives.
    problem = decay_problem(*(() if sampler else (decay,)), sigma=0.6)
    grid = np.stack(np.meshgrid(np.linspace(-1, 5, 200), np.linspace(-1, 7, 200))).reshape(2, -1)
    misfits = (((grid[0] * np.exp(-np.outer(TIMES, grid[1]))).T - DATA) ** 2).sum(axis=1) / 0.6**2
    weights = np.exp(-(misfits + ((grid - 1) ** 2).sum(axis=0)) / 2)
    mean = np.average(grid, axis=1, weights=weights)
    std = np.sqrt(np.average((grid.T - mean) ** 2, axis=0, weights=weights))

    # This posterior has a heavier tail than its Laplace approximation, which pCN would seldom leave.
    around = "prior" if sampler == "pcn" else None
    chains = problem.sample(1000 if sampler == "nuts" else 3000, sampler=sampler, around=around)
    errors = std / np.sqrt([chains.effective_size[name] for name in ("m[0]", "m[1]")])
    assert (np.abs(chains.mean - mean) < 4 * errors).all()
    assert_allclose(chains.std, std, rtol=0.1)


def test_chains_run_until_they_have_mixed_or_say_that_they_have_not(square):
    assert decay_problem().sample().mixed
    with pytest.raises(invero.NotConvergedError, match="not mixed") as caught:
        square.build().sample(8, sampler="pcn", around="prior", warm_up=2, record=[3, 5])
    assert list(caught.value.result.draws) == ["misfit", "m[3]", "m[5]"]


def test_proposals_from_another_prior_are_refused():
    with pytest.raises(invero.InputError, match="another prior"):
        decay_problem().sample(around=decay_problem().laplace())


def test_error_bars_that_do_not_hold_are_warned_of():
    valley = invero.Model(lambda m: m[1] - m[0] ** 2, lambda m: [-2 * m[0], 1])
    with pytest.warns(invero.InveroWarning, match="too narrow"):
        invero.Problem(valley, [0.0], sigma=0.05, prior=invero.Gaussian([0, 0], std=1)).laplace()


def test_wrong_derivatives_fail_the_check_and_give_no_answer():
    def lopsided(m):
        matrix = decay_jacobian(m)
        return scipy.sparse.linalg.LinearOperator(
            matrix.shape, lambda v: matrix @ v[::-1], lambda w: matrix.T @ w, dtype=float
        )

    def shifted(m):
        return decay_jacobian(m) + 0.5

    assert decay_problem().check_derivatives().passed
    assert decay_problem(decay, decay_jacobian).check_derivatives().passed
    with pytest.raises(invero.SolveError, match="cost"):
        decay_problem().check_derivatives([1e300, 1])
    for functions in ((shifted,), (lopsided,), (decay_jacobian, lambda m, w, v: 0 * v)):
        assert not decay_problem(decay, *functions).check_derivatives().passed
    for functions in ((shifted,), (lambda m: 2 * decay_jacobian(m),)):
        with pytest.raises(invero.Error, match="check_derivatives"):
            decay_problem(decay, *functions).laplace()


@pytest.mark.parametrize("failure", [None, invero.SolveError("too far"), np.linalg.LinAlgError()])
def test_a_step_to_where_the_model_fails_is_shortened(failure):
    failures = []

    def logarithm(m):
        if m[0] > 0:
            return np.log(m)
        failures.append(m)
        if failure is None:
            return [np.nan]
        raise failure

    model = invero.Model(logarithm, lambda m: 1 / m)
    problem = invero.Problem(model, [-3.0], sigma=1e-4, prior=invero.Gaussian(1, std=10))
    assert_allclose(problem.minimize().parameter, np.exp([-3]), rtol=1e-6)
    assert failures


def test_any_other_exception_of_a_model_reaches_the_caller():
    calls = []

    def faulty(m):
        calls.append(m)
        return decay(m) if len(calls) < 200 else {}["key"]

    with pytest.raises(KeyError) as caught:
        decay_problem(faulty).sample()
    assert caught.traceback[-1].name == "faulty" and len(calls) == 200


def test_a_model_may_keep_state_and_change_its_arguments():
    buffer = np.empty(len(TIMES))
    threads = set()

    def careless(m):
        threads.add(threading.current_thread())
        buffer[:] = decay(m)
        m[:] = np.nan
        return buffer

    chains = decay_problem(careless, decay_jacobian).sample(300)
    assert_array_equal(chains.mean, decay_problem(decay, decay_jacobian).sample(300).mean)
    assert threads == {threading.current_thread()}


def test_a_model_may_call_a_built_case(rod):
    inner = invero.Case(rod).build(threads=1)
    model = invero.Model(
        lambda k: inner.forward(np.log(k)), lambda k: inner.jacobian(np.log(k)) / k
    )
    problem = invero.Problem(model, inner.data, sigma=1e-6, prior=invero.Gaussian(3, std=10))
    assert_allclose(problem.minimize().parameter, [5], rtol=1e-6)
