"""Check that meshio finds in a run's fields.vtu what its parameter.csv holds."""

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
print("meshio reads the fields")
