"""Cases do what the command does."""

import json
import os
from pathlib import Path

import invero
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal


def read_csv(path):
    return np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="utf-8")


def test_a_run_has_the_numbers_and_the_files_of_the_command(command):
    command("new", "aquifer", "study")
    printed = command("run", "study/case.toml", "--out", "theirs").stdout
    case = invero.Case.read("study/case.toml")
    os.chdir("theirs")
    result = case.run()
    result.write("../ours")

    table = read_csv("parameter.csv")
    assert_array_equal(result.map, table["map"])
    assert_array_equal(result.std, table["posterior_std"])
    assert_array_equal(result.table, table)
    assert_array_equal(result.fit["residual"], read_csv("fit.csv")["residual"])
    summary = json.loads(Path("summary.json").read_text())
    assert {**result.summary, "seconds": 0} == {**summary, "seconds": 0}
    assert str(result) in printed
    for name in ("parameter.csv", "fit.csv", "fields.vtu", "posterior.npz"):
        assert Path(name).read_bytes() == Path("../ours", name).read_bytes()


def test_the_command_has_its_exit_statuses(command):
    assert invero.__version__ in command("--version").stdout
    assert "missing.toml" in command("run", "missing.toml", "--out", "r", status=2).stderr
    command("new", "nonlinear", "study")
    command("run", "study/case.toml", "--out", "r", "--set", "map.max_iterations=1", status=3)


def test_a_dict_gives_the_closed_form(rod):
    result = invero.Case(rod).run()
    x = result.fit["x"]
    assert result.unknowns["k"].value == pytest.approx(5, rel=1e-7)
    assert result.unknowns["k"].log_std == pytest.approx(
        1e-4 / np.linalg.norm(x * (1 - x) / 10), rel=1e-5
    )
    assert_allclose(result.map, [5])
    assert_allclose(result.states["u"].at([0.3, 2.0]), [0.021, np.nan])


def test_a_copy_is_changed_apart(rod):
    case = invero.Case(rod)
    doubled = case.copy().set("model.source", np.float32(2))
    assert_allclose([case.run().map, doubled.run().map], [[5], [10]])


@pytest.mark.filterwarnings("ignore::invero.InveroWarning")
@pytest.mark.parametrize("name", sorted(set(invero.templates()) - {"cube", "elastography"}))
def test_each_template_is_solved_drawn_and_converted(name):
    case = invero.Case.template(name)
    if name in ("accelerating-shock", "shock-tube"):
        # Tracking has a test of its own.
        assert case.check().warnings == []
        return
    if name == "hot-plate":
        result = case.set("parametric.tolerance", 0.05).reduce().model.predict(k=15)
        assert 0 < result.summary["error_estimate"] < 0.2
    else:
        result = case.reduce() if name in ("burgers", "tower") else case.run()
    assert result.report.startswith("<!DOCTYPE html>")
    result.plot().savefig("picture.png", dpi=20)
    if isinstance(result, invero.Result):
        assert result.converged and np.isfinite(result.map).all()
        assert result.to_xarray().sizes["reading"] == result.summary["readings"]
        assert len(result.to_meshio().points) > 0
        result.write("saved")
        saved = invero.load_result("saved")
        assert_array_equal(saved.fit, result.fit)
        assert saved.unknowns == result.unknowns
        assert set(saved.map) == set(result.map)


def test_a_shock_is_tracked():
    case = invero.Case.template("accelerating-shock").set("mesh.box.cells", [6])
    flow = case.set("time.steps", 3).track(at={"x": [0.1, 0.9], "t": [0.5, 0.5]})
    assert_allclose(flow.readings["value"], [4, -0.12], atol=1e-4)
    u = flow.at([[0.643], [0.645], [2.0]], [0.5])["u"]
    assert_allclose(u, [[4], [-0.426], [np.nan]], atol=1e-3)
    assert flow.summary["converged"] and "u" in flow.to_meshio().point_data
    with pytest.raises(invero.InputError, match="Case.track"):
        case.simulate()
    with pytest.raises(invero.NotConvergedError) as caught:
        case.set("tracking", {"degree": 1, "optimality": 1e-12, "max_iterations": 1}).track()
    assert not caught.value.result.summary["converged"]


@pytest.mark.filterwarnings("ignore:the misfit is too small")
def test_simulated_readings_are_inverted_back(rod):
    case = invero.Case(rod).set("truth.k", 3.0)
    simulation = case.simulate(at={"x": np.linspace(0.1, 0.9, 5)})
    x = simulation.readings["x"]
    assert_allclose(simulation.readings["value"], x * (1 - x) / 6)
    assert_allclose(case.set("observations.file", simulation.readings).run().map, [3])


def test_a_simulation_in_time_has_the_decay_of_a_sine():
    case = invero.Case(
        {
            "mesh": {"box": {"cells": [40]}},
            "model": {
                "kind": "formula",
                "flux": ["u_x"],
                "initial": "sin(pi * x)",
                "dirichlet": [{"boundary": side, "value": 0} for side in ("left", "right")],
            },
            "time": {"end": 0.1, "step": 0.002, "scheme": "dirk3"},
        }
    )
    simulation = case.simulate()
    state = simulation.states()["u"]
    exact = np.sin(np.pi * state.nodes) * np.exp(-(np.pi**2) * simulation.times)
    assert_allclose(state.values, exact, atol=1e-5)
    assert simulation.to_xarray()["u"].dims == ("u_node", "t")
    assert_allclose(simulation.to_meshio().point_data["u"], state.values[:, -1])


def test_check_gives_the_taylor_test(square):
    test = square.check().derivatives
    assert test.passed and test.gradient_order == pytest.approx(2, abs=0.1)
    assert invero.Case.template("burgers").check().derivatives is None


def test_samples_are_those_of_the_command(aquifer, command):
    aquifer.write("run")
    command("sample", "run/posterior.npz", "--out", "theirs", "--count", 3)
    samples = invero.Posterior.read("run/posterior.npz").sample(3)
    assert_array_equal(samples.values, np.load("theirs/samples.npy"))
    assert_allclose(aquifer.posterior.sample(3).fields["m"].values, samples.values, rtol=1e-10)
    many = aquifer.posterior.sample(2000, first=0, seed=7).values
    assert_allclose(many.std(axis=1), aquifer.std, rtol=0.1)


def test_samples_of_a_logarithm_are_of_its_value(rod):
    result = invero.Case(rod).run()
    k = result.posterior.sample(1000).unknowns["k"]
    assert k.mean() == pytest.approx(5, rel=1e-3)
    assert k.std() == pytest.approx(result.unknowns["k"].std, rel=0.1)


@pytest.mark.filterwarnings("ignore:the misfit is too large")
def test_an_unfinished_run_resumes():
    case = invero.Case.template("nonlinear")
    with pytest.raises(invero.NotConvergedError) as caught:
        case.copy().set("map.max_iterations", 2).run("out")
    assert not caught.value.result.converged
    with pytest.warns(invero.InveroWarning) as warned:
        invero.load_result("out")
    assert "not converged" in str(warned[-1].message)
    events = []
    resumed = case.run("out", resume=True, progress=events.append)
    assert "resuming after iteration 2" in [event.text for event in events]
    assert_allclose(resumed.map, case.run().map, atol=1e-6)


def test_chains_go_to_arviz_and_come_back_from_their_files(rod):
    import arviz

    rod["unknowns"]["k"]["sigma"] = 2
    result = invero.Case({**rod, "mcmc": {"steps": 600, "thin": 2}}).run("out")
    posterior = result.to_arviz()["posterior"]
    assert posterior["k"].shape == (4, 300)
    assert float(arviz.rhat(result.to_arviz())["k"]) == pytest.approx(
        result.chains.r_hat["k"], abs=1e-6
    )
    assert_array_equal(invero.load_result("out").chains.draws["k"], result.chains.draws["k"])
    assert len(result.chains.plot().axes) == 2


def test_a_report_stays_in_its_frame_and_text_stays_text(rod):
    names = ['"><script>alert(1)</script>', "=1+1", r"$\oops$"]
    rod["observations"]["file"]["name"] = names
    result = invero.Case(rod).run("out")
    page = result._repr_html_()
    assert page.count("<") == 2 and page.startswith("<iframe sandbox ")
    assert result.fit["name"].tolist() == names == invero.load_result("out").fit["name"].tolist()


def test_a_regularized_estimate_has_no_deviations_and_is_read_back():
    keys = {
        "mesh": {"box": {"cells": [8]}},
        "model": {
            "kind": "diffusion",
            "source": 1,
            "dirichlet": [{"boundary": "left", "value": 0}],
        },
        "observations": {"file": {"x": [0.25, 0.5, 1], "value": [0.1, 0.2, 0.27]}, "sigma": 0.01},
        "regularization": {"kind": "l2"},
    }
    result = invero.Case(keys).run("out")
    saved = invero.load_result("out")
    assert result.std is None and saved.std is None
    assert_array_equal(saved.map, result.map)
    assert np.abs(result.fit["residual"]).max() < 3
    assert len(result.plot().axes) == 2


def test_a_field_of_each_kind_is_drawn_and_converted():
    kinds = [([5], 1), ([4, 3], 0), ([4, 3], 2), ([2, 2, 2], 1)]
    for cells, degree in kinds:
        keys = {
            "mesh": {"box": {"cells": cells}},
            "model": {
                "kind": "diffusion",
                "parameter_degree": degree,
                "dirichlet": [{"boundary": "left", "value": 0}],
            },
            "truth": {"m": "x"},
        }
        field = invero.Case(keys).simulate().fields["m"]
        assert_allclose(field, field.nodes[:, 0], atol=1e-12)
        assert field.plot().get_title().startswith("m")
        mesh = field.to_meshio()
        if degree == 0:
            centres = mesh.points[mesh.cells[0].data].mean(axis=1)
            assert_allclose(mesh.cell_data["value"][0], centres[:, 0])
        else:
            assert_allclose(mesh.point_data["value"], mesh.points[:, 0], atol=1e-12)
        assert_array_equal(field.to_xarray()["x"], field.nodes[:, 0])


def test_a_parametric_model_is_saved_and_has_the_closed_form(rod):
    del rod["observations"], rod["unknowns"]
    reduction = invero.Case({**rod, "values": {"k": 2.0}, "ranges": {"k": [1, 10]}}).reduce()
    reduction.write("trained")
    for model in (reduction.model, invero.load_model("trained")):
        assert_allclose(model.predict({"k": 4}).states()["u"].at([0.5]), [1 / 32], rtol=1e-3)
        with pytest.raises(invero.InputError) as caught:
            model.predict(k=11)
        assert caught.value.key == "k"
