"""What the tests share. They run against the installed package, with its command."""

import subprocess
import sys

import invero
import matplotlib.pyplot as plt
import numpy as np
import pytest

plt.switch_backend("Agg")


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def command():
    def run(*arguments, status=0):
        done = subprocess.run(
            [sys.executable, "-m", "invero", *map(str, arguments)],
            capture_output=True,
            text=True,
            check=False,
        )
        assert done.returncode == status, done.stderr
        return done

    return run


@pytest.fixture(scope="session")
def aquifer():
    return invero.Case.template("aquifer").run()


@pytest.fixture
def square():
    """A small nonlinear problem in a field."""
    return invero.Case.template("square").set("mesh.box.cells", [8, 8])


@pytest.fixture
def rod():
    """The keys of −k u″ = 1, whose solution x (1 − x) / 2k fits the readings at k = 5."""
    x = np.array([0.2, 0.5, 0.7])
    return {
        "mesh": {"box": {"cells": [4]}},
        "unknowns": {"k": {"guess": 1, "log": True}},
        "model": {
            "kind": "formula",
            "flux": ["k * u_x"],
            "source": 1,
            "dirichlet": [{"boundary": "left", "value": 0}, {"boundary": "right", "value": 0}],
        },
        "observations": {"file": {"x": x, "value": x * (1 - x) / 10}, "sigma": 1e-4},
    }
