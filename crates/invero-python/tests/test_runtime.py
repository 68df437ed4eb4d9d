"""Threads, signals, forks, progress, and the packages that are optional."""

import multiprocessing
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import invero
import pytest
from numpy.testing import assert_array_equal

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="it needs signals and forks")

# Left alone, it would run for many minutes, and tell nothing meanwhile.
ENDLESS = """
import os, signal, threading, invero
case = invero.Case.template("plume").set("time.step", 4e-6).set("truth.m", "x")
def press(event):
    if event.text == "solving":
        threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()
try:
    case.simulate(progress=press)
except KeyboardInterrupt:
    print("stopped")
print(invero.Case.template("pumping-test").run().converged)
"""


def python(script):
    return subprocess.check_output([sys.executable, "-c", script], text=True, timeout=300).split()


@posix_only
def test_ctrl_c_stops_a_solve_and_the_interpreter_goes_on():
    # The timer could not fire while the solve held the interpreter lock.
    assert python(ENDLESS) == ["stopped", "True"]


@posix_only
def test_ctrl_c_stops_the_command():
    invero.Case.template("aquifer", "study")
    arguments = ["run", "study/case.toml", "--out", "out", "--set", "mcmc.steps=1000000"]
    with subprocess.Popen(
        [sys.executable, "-m", "invero", *arguments], stdout=subprocess.PIPE
    ) as process:
        process.stdout.readline()
        process.send_signal(signal.SIGINT)
        assert process.wait(300) == 130


def test_an_interrupted_run_frees_its_folder_and_resumes():
    def press(event):
        if event.step == 3:
            raise KeyboardInterrupt

    case = invero.Case.template("nonlinear")
    with pytest.raises(KeyboardInterrupt):
        case.run("out", progress=press)
    events = []
    case.run("out", resume=True, progress=events.append)
    assert "resuming after iteration 3" in [event.text for event in events]

    problem = case.build()
    with pytest.raises(KeyboardInterrupt):
        problem.minimize(progress=press)
    assert problem.minimize().converged


def test_progress_comes_on_the_calling_thread(rod):
    seen = []
    result = invero.Case(rod).run(
        progress=lambda event: seen.append((event, threading.current_thread()))
    )
    assert {thread for _, thread in seen} == {threading.current_thread()}
    costs = [event.cost for event, _ in seen if event.kind == "iteration"]
    assert costs[0] > costs[-1] == pytest.approx(result.summary["cost"], abs=1e-6)


def test_progress_is_a_line_that_is_wiped(rod, capsys):
    invero.Case(rod).run()
    assert capsys.readouterr() == ("", "")
    invero.Case(rod).run(progress=True)
    shown = capsys.readouterr().err
    assert "setting up" in shown and shown.endswith(" \r")


def test_threads_share_a_case_and_their_number_changes_nothing(rod):
    case = invero.Case(rod)
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(lambda count: case.run(threads=count), [1, 2, 3]))
    assert [own.summary["threads"] for own in results] == [1, 2, 3]
    assert_array_equal(results[0].map, results[2].map)


def estimate(keys):
    return invero.Case(keys).run().map[0]


@posix_only
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_has_threads_of_its_own(rod):
    expected = estimate(rod)
    with multiprocessing.get_context("fork").Pool(2) as pool:
        assert pool.map_async(estimate, [rod, rod]).get(300) == [expected, expected]


def test_only_numpy_is_needed():
    script = """
import sys
sys.modules.update(dict.fromkeys(["scipy", "pandas", "matplotlib", "xarray", "meshio", "arviz"]))
import invero
result = invero.Case.template("pumping-test").run()
result._repr_html_()
for convert in (result.plot, result.to_xarray, result.to_meshio):
    try:
        convert()
    except ModuleNotFoundError as error:
        print(str(error).split()[-1])
"""
    assert python(script) == ["matplotlib", "xarray", "meshio"]
