"""Bad input is an exception of our own that names its cause."""

import pickle
from pathlib import Path

import invero
import numpy as np
import pytest
import scipy.sparse

TRIANGLE = [[0, 0], [1, 0], [0, 1]]
STATES = np.sin(np.outer(np.arange(30), np.arange(10)))


def problem(forward=lambda m: m, jacobian=lambda m: np.eye(2), **changes):
    keys = {"data": [1, 2], "sigma": 1, "prior": invero.Gaussian([0, 0], std=1)} | changes
    return invero.Problem(invero.Model(forward, jacobian), **keys)


def learn(states=STATES, **changes):
    return invero.operator_inference(
        states, invero.pod(STATES, 2), **{"step": 1, "terms": ["linear"]} | changes
    )


REFUSED = {
    "Case.read takes a path": lambda: invero.Case("case.toml"),
    "missing.toml": lambda: invero.Case.read("missing.toml"),
    "did you mean `aquifer`": lambda: invero.Case.template("aquifier"),
    "as a formula": lambda: invero.Case({"model": {"source": lambda x: x}}),
    r"flux\[1\] cannot be None": lambda: invero.Case({"model": {"flux": ["u_x", None]}}),
    "threads must be at least 1": lambda: invero.Case({}).run(threads=0),
    "needs the folder": lambda: invero.Case({}).run(resume=True),
    "named columns": lambda: (
        invero.Case.template("square").set("observations.file", np.ones((4, 3))).run()
    ),
    "has 1 rows": lambda: invero.Case({"observations": {"file": {"x": [1, 2], "value": [1]}}}),
    "from 0 to 2, but has 3": lambda: invero.Mesh(TRIANGLE, [[1, 2, 3]]),
    "from 0 to 2, but has 0.5": lambda: invero.Mesh(TRIANGLE, [[0.5, 1, 2]]),
    "1 to 3 columns": lambda: invero.Mesh(np.ones((2, 5)), [[0, 1]]),
    "no cell has a side": lambda: invero.Mesh(TRIANGLE, [[0, 1, 2]], boundaries={"a": [[1, 1]]}),
    "no column 'n'": lambda: invero.Survey(TRIANGLE, {"a": [1], "b": [2], "m": [3]}),
    "is complex": lambda: invero.pod(STATES * 1j, 2),
    "row 0, column 0 .* is NaN": lambda: invero.pod(np.ma.masked_equal(STATES, 0), 2),
    "flatten each state": lambda: invero.pod(np.ones((2, 3, 4)), 2),
    "give one of `rank`": lambda: invero.pod(STATES),
    "rank must be a whole number": lambda: invero.pod(STATES, 0.99),
    "0 snapshots": lambda: invero.pod(np.ones((5, 0)), 1),
    "is sparse": lambda: invero.pod(scipy.sparse.eye(3), 1),
    "array of numbers": lambda: invero.pod([[1, 2], [3]], 1),
    "snapshots have 30 rows": lambda: invero.pod(STATES, 2, inner_product=np.ones((5, 30))),
    "stack of variables": lambda: invero.pod(STATES, 2, variables=4),
    "inputs would be ignored": lambda: learn(inputs=np.ones(10)),
    "parameters would be ignored": lambda: learn(parameters=[1]),
    "names no file 'observatons.csv'": lambda: invero.Case.template("square").attach(
        "observatons.csv", {}
    ),
    "tolerance must be below 1": lambda: problem().minimize(tolerance=5),
    "must have 30 rows": lambda: learn(STATES.T),
    "must have 10 columns": lambda: learn(terms=["input"], inputs=np.ones(9)),
    "terms must be one of": lambda: learn(terms=["A"]),
    "step must be positive": lambda: learn(step=-1),
    "each of the 2 trajectories": lambda: learn(
        [STATES, STATES], terms=["input"], inputs=np.ones(10)
    ),
    "unstable|not stable": lambda: invero.balanced_truncation(np.eye(2), [1, 1], [1, 1], order=1),
    "B is 3 by 2": lambda: invero.irka(-np.eye(4), np.ones((3, 2)), np.ones(4), order=1),
    "not positive definite": lambda: invero.Gaussian(0, covariance=[[1, 2], [2, 1]]),
    "must be positive": lambda: invero.Gaussian(0, std=[1, 0]),
    r"mean must have the shape \(3,\)": lambda: invero.Gaussian([0, 0], std=[1, 1, 1]),
    "would take": lambda: invero.Gaussian(0, std=1).sample(10**15),
    "data must be finite": lambda: problem(data=[1, np.nan]),
    "one of `sigma` and `covariance`": lambda: problem(sigma=None),
    "leave no room": lambda: problem(lower=1, upper=0),
    r"parameter must have the shape \(2,\)": lambda: problem().cost([1, 2, 3]),
    "directions must have 2 rows": lambda: problem().hessian([1, 2], np.ones(3)),
    r"forward\(m\) must have the shape": lambda: problem(lambda m: np.ones(3)).minimize(),
    r"forward\(m\) must hold real numbers, but is None": lambda: problem(lambda m: None).minimize(),
    r"jacobian\(m\) must have the shape": lambda: problem(
        jacobian=lambda m: np.ones((2, 3))
    ).minimize(),
    "needs the model's `jacobian`": lambda: problem(jacobian=None).minimize(),
    "takes no bounds": lambda: problem(lower=0).minimize(method="l-bfgs"),
    "record must hold indices": lambda: problem().sample(record=[2]),
    "summary.json": lambda: invero.load_result("."),
    "model.npz": lambda: invero.load_model("."),
}


@pytest.mark.parametrize("message", REFUSED)
def test_bad_input_is_named(message):
    with pytest.raises(invero.InputError, match=message):
        REFUSED[message]()


def test_an_error_has_its_key_and_its_line():
    invero.Case.template("pumping-test", "test")
    path = Path("test/case.toml").absolute()
    text = path.read_text().replace('storage = "S"', 'storrage = "S"')
    path.write_text(text)
    with pytest.raises(invero.InputError, match="did you mean `storage`") as caught:
        invero.Case.read(path).run()
    line = text.splitlines().index('storrage = "S"') + 1
    for error in (caught.value, pickle.loads(pickle.dumps(caught.value))):
        assert (error.key, error.path, error.line) == ("model.storrage", path, line)


def test_an_error_of_a_dict_has_its_key_and_that_of_a_table_its_row(rod):
    with pytest.raises(invero.InputError) as caught:
        invero.Case(rod).set("observations.sigma", -1).run()
    assert (caught.value.key, caught.value.line) == ("observations.sigma", None)
    rod["observations"]["file"]["x"] = [0.2, 7.0, 0.7]
    with pytest.raises(invero.InputError, match="outside") as caught:
        invero.Case(rod).run()
    assert (caught.value.key, caught.value.line) == ("observations.file", 2)


@pytest.mark.filterwarnings("ignore:the misfit is too large")
def test_a_failure_to_converge_reaches_another_process():
    with pytest.raises(invero.NotConvergedError) as caught:
        invero.Case.template("nonlinear").set("map.max_iterations", 1).run()
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_a_warning_points_at_the_caller(rod):
    rod["observations"]["file"]["value"] = [0.016, 0.025, 0.03]
    with pytest.warns(invero.InveroWarning) as caught:
        result = invero.Case(rod).run()
    assert [str(own.message) for own in caught] == result.warnings
    assert caught[0].filename == __file__


def test_a_panic_is_an_exception_and_prints_nothing(capfd):
    with pytest.raises(invero.InternalError, match="as it was asked to"):
        invero._core.panic_for_test()
    assert capfd.readouterr().err == ""
    assert invero.pod(STATES, 2).rank == 2


@pytest.mark.parametrize("name", ["summary.json", "parameter.csv", "posterior.npz"])
def test_a_file_that_is_cut_short_is_named(aquifer, name):
    aquifer.write("run")
    path = Path("run", name)
    content = path.read_bytes()
    path.write_bytes(content[: content.index(b"\n", len(content) // 2) + 1])
    with pytest.raises(invero.InputError, match=name):
        invero.load_result("run").posterior  # noqa: B018
