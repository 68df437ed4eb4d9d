"""Check that NumPy alone can run a saved model, as docs/reduction.md says, to the same states."""

import sys
from pathlib import Path
from typing import Any

import numpy

folder = Path(sys.argv[1])
model, expected = numpy.load(folder / "model.npz"), numpy.load(folder / "prediction.npy")
monomials, coefficients = model["monomials"].astype(int), model["coefficients"]
assert model["format_version"] == 1
assert numpy.array_equal(model["basis"], numpy.load(folder / "basis.npy"))


def rate(state: Any) -> Any:
    return coefficients @ numpy.concatenate([state, 0 * state, [1.0]])[monomials].prod(axis=1)


state, step = model["start"], model["step"] / 100
for _ in range(1000):
    state = state + step * rate(state + step / 2 * rate(state))
assert numpy.allclose(model["mean"] + model["basis"] @ state, expected[:, 10], atol=1e-5)
print("NumPy runs the saved model")
