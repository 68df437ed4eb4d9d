"""The subsurface problem of hIPPYlib (Villa, Petra and Ghattas, 2021, section 5.1).

It infers the log-conductivity m in −∇·(eᵐ ∇u) = 0 on the unit square, from 50 synthetic readings
of u. The steps are those of a hIPPYlib script: problem, Taylor test, Newton-CG, eigenpairs, samples.
"""

import tempfile

import invero
import numpy as np

# The readings are those of the template `square`.
with tempfile.TemporaryDirectory() as folder:
    invero.Case.template("square", folder)
    readings = np.genfromtxt(f"{folder}/observations.csv", delimiter=",", names=True)

case = invero.Case(
    {
        "mesh": invero.Mesh.box([64, 64]),
        "model": {
            "kind": "formula",
            "flux": ["exp(m) * u_x", "exp(m) * u_y"],
            "dirichlet": [{"boundary": "bottom", "value": 0}, {"boundary": "top", "value": 1}],
        },
        "observations": {"file": readings, "sigma": 0.01},
        "prior": {
            "kind": "bilaplacian",
            "gamma": 0.1,
            "delta": 0.5,
            "anisotropy": [[1.25, 0.75], [0.75, 1.25]],
        },
    }
)
problem = case.build()
print(problem.check_derivatives())

posterior = problem.laplace(rank=50)
samples = posterior.sample(50)
estimate = problem.fields(posterior.mean)["m"]

print(f"cost {problem.cost(posterior.mean):.6f}, misfit {problem.misfit(posterior.mean):.6f}")
print(f"largest eigenvalues {posterior.eigenvalues[:3]}")
print(f"m at the centre {estimate.at([0.5, 0.5])[0]:.5f}")
print(f"mean deviation: prior {problem.prior.std.mean():.4f}, posterior {posterior.std.mean():.4f}")
