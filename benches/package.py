"""Times the Python package beside the command on the same cases, and its POD in each layout.

Run it where the package is installed, with the path of a command that Cargo has built:

    python benches/package.py target/release/invero
"""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import invero
import numpy

CASES = [
    ("pumping-test", None),
    ("aquifer", None),
    ("square", None),
    ("resistivity", None),
    ("cube", None),
    ("square", [256, 256]),
]

# A process of its own, so that no run finds the memory of an earlier one. Imports are not timed.
RUN = """
import sys, time, warnings, invero
warnings.simplefilter("ignore")
start = time.perf_counter()
invero.Case.read(sys.argv[1]).run(sys.argv[2])
print(time.perf_counter() - start)
"""


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def compare_runs(command: str, repeats: int) -> None:
    print(f"{'case':<16}{'command, s':>12}{'Python, s':>12}{'ratio':>8}")
    for name, cells in CASES:
        with tempfile.TemporaryDirectory() as folder:
            invero.Case.template(name, folder)
            case = Path(folder, "case.toml")
            if cells:
                case.write_text(case.read_text().replace("cells = [64, 64]", f"cells = {cells}"))
            arguments = [command, "run", str(case), "--out", f"{folder}/command"]
            run_command = partial(subprocess.run, arguments, check=True, capture_output=True)
            in_python = [sys.executable, "-c", RUN, str(case), f"{folder}/python"]
            pairs = [
                (seconds(run_command), float(subprocess.check_output(in_python)))
                for _ in range(repeats)
            ]
        theirs, ours = numpy.min(pairs, axis=0)
        title = f"{name}-{cells[0]}" if cells else name
        print(f"{title:<16}{theirs:>12.3f}{ours:>12.3f}{ours / theirs:>8.2f}", flush=True)


def compare_layouts(repeats: int) -> None:
    places = numpy.linspace(0, 1, 200_000)[:, None]
    by_rows = numpy.exp(-200 * (places - numpy.linspace(0.1, 0.9, 500)) ** 2)
    layouts = {
        "by rows": by_rows,
        "by columns": numpy.asfortranarray(by_rows),
        "singles": by_rows.astype(numpy.float32),
    }
    print(f"\n{'POD to rank 20':<16}{'plain, s':>12}{'centred, s':>12}")
    for name, snapshots in layouts.items():
        works = [partial(invero.pod, snapshots, 20, center=center) for center in (False, True)]
        plain, centred = (min(seconds(work) for _ in range(repeats)) for work in works)
        print(f"{name:<16}{plain:>12.3f}{centred:>12.3f}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("command")
    parser.add_argument("--repeats", type=int, default=5, help="the fastest counts")
    options = parser.parse_args()
    compare_runs(options.command, options.repeats)
    compare_layouts(options.repeats)
