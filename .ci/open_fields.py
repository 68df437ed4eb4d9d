"""Check that meshio and NumPy find in a run's files what its parameter.csv holds."""

import sys
from pathlib import Path

import meshio
import numpy

folder = Path(sys.argv[1])
mesh = meshio.read(folder / "fields.vtu")
table = numpy.genfromtxt(folder / "parameter.csv", delimiter=",", names=True)
assert numpy.array_equal(mesh.points[:, 0], table["x"])
for name in ("map", "prior_std", "posterior_std"):
    assert numpy.array_equal(mesh.point_data[name], table[name]), name
assert {"state", "eigenvector_01", "sample_01"} <= set(mesh.point_data)

saved = numpy.load(folder / "posterior.npz")
assert saved["format_version"] == 1
assert numpy.array_equal(saved["mean"], table["map"]) and numpy.array_equal(
    saved["nodes"], mesh.points
)
explained = saved["eigenvectors"] ** 2 @ (saved["eigenvalues"] / (1 + saved["eigenvalues"]))
assert numpy.allclose(table["prior_std"] ** 2 - explained, table["posterior_std"] ** 2)

# `invero sample --first 1` has drawn the run's own samples again, from the saved posterior.
again = numpy.load(folder / "samples.npy")
assert numpy.allclose(again[:, 0], mesh.point_data["sample_01"], rtol=0, atol=1e-9)
assert numpy.array_equal(again[:, 0], meshio.read(folder / "samples.vtu").point_data["sample_01"])
print("meshio reads the fields, and NumPy the posterior")
