"""Reduced models on arrays, against NumPy and SciPy."""

import subprocess
import sys

import invero
import numpy as np
import pandas as pd
import pytest
import scipy.integrate
import scipy.linalg
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

LAYOUTS = {
    "by rows": np.ascontiguousarray,
    "by columns": np.asfortranarray,
    "strided": lambda x: np.repeat(x, 2, axis=1)[:, ::2],
    "backwards": lambda x: x[::-1].copy()[::-1],
    "big-endian": lambda x: x.astype(">f8"),
    "unaligned": lambda x: np.frombuffer(b"\0" + x.tobytes(), offset=1).reshape(x.shape),
    "frame": pd.DataFrame,
    "list": np.ndarray.tolist,
}


def waves(rows=600, columns=40):
    return np.exp(
        -30 * np.subtract.outer(np.linspace(0, 1, rows), np.linspace(0.2, 0.8, columns)) ** 2
    )


@pytest.mark.parametrize("layout", LAYOUTS)
def test_pod_is_the_svd_in_each_layout(layout):
    snapshots = waves()
    basis = invero.pod(LAYOUTS[layout](snapshots), 6, center=True)
    left, values, _ = np.linalg.svd(snapshots - snapshots.mean(axis=1, keepdims=True), False)
    assert_allclose(basis.singular_values, values[:6])
    assert_allclose(np.abs(left[:, :6].T @ basis.modes), np.eye(6), atol=1e-9)
    assert basis.relative_error == pytest.approx(
        np.linalg.norm(values[6:]) / np.linalg.norm(values)
    )


def test_modes_are_orthonormal_in_a_sparse_inner_product():
    mass = scipy.sparse.diags([1.0, 4.0, 1.0], [-1, 0, 1], (600, 600))
    basis = invero.pod(waves(), error=1e-3, inner_product=mass)
    values = np.linalg.svd(scipy.linalg.cholesky(mass.toarray()) @ waves(), compute_uv=False)
    assert_allclose(basis.singular_values, values[: basis.rank])
    assert_allclose(basis.modes.T @ mass @ basis.modes, np.eye(basis.rank), atol=1e-12)
    assert_allclose(basis.compress(waves()), basis.modes.T @ mass @ waves(), atol=1e-10)


def test_too_few_modes_are_warned_of():
    with pytest.warns(invero.InveroWarning, match="only 1 modes"):
        invero.pod(np.ones((30, 4)), 3)


@pytest.mark.skipif(sys.platform != "linux", reason="it reads Linux's count of memory")
@pytest.mark.parametrize("array", ["order='C'", "order='F'", "dtype='f4'"])
def test_large_snapshots_are_not_copied(array):
    script = f"""
import resource, invero, numpy as np
invero.set_threads(2)
x = np.empty((200_000, 300), {array})
for first in range(0, len(x), 1000):
    x[first : first + 1000] = np.sin(np.arange(first, first + 1000)[:, None] / 1e4 + np.arange(300) / 50)
before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
basis = invero.pod(x, 2, center=True)
invero.pod(x, 2, method="accurate")
invero.deim(x, 2)
invero.operator_inference(x, basis, step=1.0, terms=["constant", "linear"])
print(1024 * (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / (8 * x.size))
"""
    assert float(subprocess.check_output([sys.executable, "-c", script])) < 0.3


def test_deim_has_the_pivots_of_scipy_and_reproduces_its_modes():
    snapshots = waves() * np.linspace(1, 2, 600)[:, None]
    deim = invero.deim(snapshots, 8)
    modes = deim.basis.modes
    assert set(deim.points) == set(scipy.linalg.qr(modes.T, pivoting=True)[2][:8])
    for own in (
        deim,
        invero.deim(snapshots, 8, selection="greedy"),
        invero.deim(snapshots, 8, oversampling=3),
    ):
        assert_allclose(own.interpolate(modes[own.points]), modes, atol=1e-12)
        assert_allclose(own.project(modes) @ modes[own.points], np.eye(8), atol=1e-12)


def quadratic_course(damping, start, times):
    def rate(t, q):
        return np.array([q[1] + 0.3 * q[0] * q[1], -q[0] - damping * q[1] + t])

    solved = scipy.integrate.solve_ivp(
        rate, times[[0, -1]], start, t_eval=times, rtol=1e-11, atol=1e-12
    )
    embedding = np.column_stack([np.cos(np.arange(50)), np.sin(np.arange(50) / 3)])
    return 5 + embedding @ solved.y, embedding @ rate(times, solved.y)


@pytest.mark.parametrize("has_rates", [False, True])
def test_operator_inference_recovers_a_parametric_quadratic_model(has_rates, command):
    times = np.linspace(0, 2, 201)
    dampings = [0.1, 0.5, 1.0]
    courses = [quadratic_course(own, [1, -own], times) for own in dampings]
    states, rates = map(list, zip(*courses))
    model = invero.operator_inference(
        states,
        invero.pod(np.hstack(states), 2, center=True),
        step=0.01,
        terms=["constant", "linear", "quadratic", "input"],
        affine=[["constant", "linear"]],
        inputs=3 * [times],
        parameters=dampings,
        rates=rates if has_rates else None,
    )
    shapes = {name: own.shape[1] for name, own in model.operators.items()}
    assert shapes == {
        "constant": 1,
        "linear": 2,
        "quadratic": 3,
        "input": 1,
        "constant[0]": 1,
        "linear[0]": 2,
    }

    unseen, _ = quadratic_course(0.7, [0.5, 0.5], times)
    model.save("model.npz")
    prediction = invero.load_model("model.npz").predict(initial=unseen[:, 0], parameters=0.7)
    assert_allclose(prediction.states, unseen, atol=1e-5)
    command("predict", "model.npz", "--out", "theirs")
    model.predict().write("ours")
    assert_array_equal(np.load("ours/prediction.npy"), np.load("theirs/prediction.npy"))


def test_a_model_that_misses_its_snapshots_is_warned_of():
    with pytest.warns(invero.InveroWarning, match="misses its own snapshots"):
        invero.operator_inference(
            waves(), invero.pod(waves(), 4), step=1, terms=["constant"], regularization="auto"
        )


@pytest.fixture
def system():
    random = np.random.default_rng(3)
    return (
        random.standard_normal((20, 20)) - 6 * np.eye(20),
        random.random((20, 2)),
        random.random((3, 20)),
    )


def test_balanced_truncation_has_the_hankel_values_of_scipy(system):
    A, B, C = system
    gramians = [
        scipy.linalg.solve_continuous_lyapunov(a, -b @ b.T) for a, b in ((A, B), (A.T, C.T))
    ]
    values = np.sqrt(np.sort(np.abs(np.linalg.eigvals(gramians[0] @ gramians[1])))[::-1])
    # Entries that repeat add up, as SciPy has it.
    halves = scipy.sparse.csr_array(
        (np.tile(A / 2, 2).ravel(), np.tile(np.arange(20), 40), 40 * np.arange(21))
    )
    for given in (A, halves, scipy.sparse.coo_matrix(A)):
        reduction = invero.balanced_truncation(given, B, C, 0, order=5)
        assert_allclose(reduction.hankel_values[:5], values[:5], rtol=1e-6)
    gap = reduction.model.transfer([2j])[0] - C @ np.linalg.solve(2j * np.eye(20) - A, B)
    assert np.linalg.norm(gap, 2) < 2 * values[5:].sum()


def test_irka_is_no_worse_and_its_model_is_saved_and_run(system):
    truncated = invero.balanced_truncation(*system, order=3)
    reduction = invero.irka(*system, order=3)
    assert reduction.summary["relative_h2_error"] < truncated.summary["relative_h2_error"]
    reduction.model.save("system.npz")
    model = invero.load_model("system.npz")
    times = np.linspace(0, 1, 11)
    settled = np.linalg.solve(model.A, model.B @ [1, 2])
    exact = np.column_stack(
        [model.C @ (scipy.linalg.expm(model.A * t) @ settled - settled) for t in times]
    )
    assert_allclose(model.predict(np.outer([1, 2], times**0), step=0.1).outputs, exact, atol=1e-10)
    assert_allclose(
        model.predict(pd.DataFrame({"t": times, "u": 1.0, "v": 2.0})).outputs, exact, atol=1e-10
    )
