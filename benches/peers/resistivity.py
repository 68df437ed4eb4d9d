"""Inverts a survey with pyGIMLi, and prints the time and the fit as JSON."""

import argparse
import json
import time

import numpy as np
from pygimli.physics import ert


def main() -> None:
    """The mesh has the same proportions at any spacing of the electrodes."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("survey")
    parser.add_argument("--threads", type=int, default=2)
    options = parser.parse_args()

    survey = ert.load(options.survey)
    spacing = float(np.median(np.diff(np.asarray(survey.sensors())[:, 0])))
    mesh = {"paraDepth": 14 * spacing, "paraMaxCellSize": 4 * spacing**2, "quality": 33.5}

    start = time.perf_counter()
    survey["k"] = ert.createGeometricFactors(survey, skipCache=True)
    if not survey.haveData("rhoa"):
        survey["rhoa"] = survey["k"] * survey["r"]
    inversion = ert.ERTManager(survey)
    # Left alone it keeps two cores free, and with none to work on its Jacobian is zero.
    inversion.fop._core.setThreadCount(options.threads)
    cells = len(inversion.invert(lam=20, zWeight=0.3, **mesh))
    seconds = time.perf_counter() - start
    print(
        json.dumps({"seconds": seconds, "chi_squared": inversion.inv.chi2(), "parameters": cells})
    )


if __name__ == "__main__":
    main()
