"""The scripts in `examples` have the numbers of the programs that people switch from."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

EXAMPLES = Path(__file__).parents[1] / "examples"


def run(name):
    return runpy.run_path(str(EXAMPLES / name))


# The test of the error bars is not what is compared.
@pytest.mark.filterwarnings("ignore::invero.InveroWarning")
def test_the_subsurface_problem_is_that_of_hippylib():
    # hIPPYlib 3.2.0 gave the estimate and the Hessian for these readings, and dense algebra the rest.
    eigenvalues = [12311.062767462241, 2578.379784877921, 253.81920259334373, 200.96877174973503]
    # The position, the estimate, and the deviations of the prior and the posterior.
    nodes = np.array(
        [
            [0.5, 0.5, -0.78600509, 1.36497996, 1.00206192],
            [0.25, 0.25, -1.51908441, 1.37035833, 0.97993174],
            [0.75, 0.125, 0.15725913, 1.35556664, 1.03752303],
            [0.0, 1.0, 0.23737838, 1.15071968, 0.99012153],
            [1.0, 0.75, -0.39345113, 1.2613567, 0.99128084],
        ]
    )

    script = run("subsurface.py")
    problem, posterior = script["problem"], script["posterior"]
    assert problem.cost(posterior.mean) == pytest.approx(26.721981593415368, rel=1e-6)
    assert problem.misfit(posterior.mean) == pytest.approx(22.23674745446602, rel=1e-6)
    assert_allclose(posterior.eigenvalues[:4], eigenvalues, rtol=1e-5)

    def at_nodes(values):
        return problem.fields(values)["m"].at(nodes[:, :2])

    assert_allclose(at_nodes(posterior.mean), nodes[:, 2], atol=1e-5)
    assert_allclose(at_nodes(problem.prior.std), nodes[:, 3], rtol=1e-6)
    assert_allclose(at_nodes(posterior.std), nodes[:, 4], rtol=5e-3)


def test_the_heat_equation_is_that_of_opinf():
    import opinf

    script = run("heat_equation.py")
    times, model = script["times"], script["model"]
    # Its weight is on the norm of the coefficients, and ours on the square of that.
    peer = opinf.ROM(
        basis=opinf.basis.PODBasis(num_vectors=6),
        ddt_estimator=opinf.ddt.UniformFiniteDifferencer(times, "bwd1"),
        model=opinf.models.ContinuousModel("AB", solver=opinf.lstsq.L2Solver(1e-3)),
    ).fit(script["snapshots"], inputs=script["heating"])

    values = script["basis"].singular_values
    assert_allclose(values / values[0], peer.basis.svdvals[:6], rtol=1e-9)
    signs = np.sign(np.diag(peer.basis.entries.T @ model.basis.modes))[:, None]
    for ours, theirs in (
        (model.operators["linear"], signs * peer.model.A_.entries * signs.T),
        (model.operators["input"], signs * peer.model.B_.entries),
    ):
        assert np.linalg.norm(ours - theirs) < 1e-7 * np.linalg.norm(theirs)

    def heating(t):
        return np.interp(t, times, script["new_heating"])

    states = peer.predict(script["exact"][:, 0], times, heating, method="BDF", rtol=1e-9, atol=1e-9)
    assert_allclose(script["prediction"].states, states, atol=1e-6)
    assert script["error"] < 0.01


def test_the_balanced_truncation_is_that_of_pymor():
    from pymor.core.logger import set_log_levels
    from pymor.models.iosys import LTIModel
    from pymor.reductors.bt import BTReductor

    set_log_levels({"pymor": "ERROR"})
    script = run("balanced_truncation.py")
    full = LTIModel.from_matrices(*(script[name] for name in "ABC"), E=script["E"])
    peer = BTReductor(full).reduce(8)

    ours = script["truncated"]
    assert_allclose(ours.hankel_values[:8], full.hsv()[:8], rtol=1e-5)
    for s in (0, 10j, 1000j):
        assert_allclose(ours.model.transfer(s), peer.transfer_function.eval_tf(s), atol=1e-7)
    error = (full - peer).h2_norm() / full.h2_norm()
    assert ours.summary["relative_h2_error"] == pytest.approx(error, rel=1e-3)
    assert script["optimized"].summary["relative_h2_error"] < error
