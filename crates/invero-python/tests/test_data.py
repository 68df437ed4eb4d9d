"""Data in memory read as their files do."""

import invero
import meshio
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

TABLES = {
    "pandas": lambda frame: frame,
    "indexed": lambda frame: frame.set_index(["well", "t"]),
    "nullable": lambda frame: frame.convert_dtypes(),
    "categorical": lambda frame: frame.astype({"well": "category"}),
    "text": lambda frame: frame.astype(str),
    "headers": lambda frame: frame.rename(columns={"value": "Value (m)", "t": " T "}),
    "dated": lambda frame: frame.assign(day=pd.Timestamp("2020-01-01"), checked=True),
    "polars": lambda frame: pl.DataFrame(frame.to_dict("list")),
    "xarray": lambda frame: frame.to_xarray(),
    "dict": lambda frame: frame.to_dict("list"),
    "records": lambda frame: frame.to_records(index=False),
}


@pytest.fixture
def pumping():
    case = invero.Case.template("pumping-test", "test")
    return case, pd.read_csv("test/drawdowns.csv", comment="#")


@pytest.mark.parametrize("kind", TABLES)
def test_a_table_of_any_kind_reads_as_its_file(pumping, kind):
    case, frame = pumping
    expected = case.run()
    result = case.set("observations.file", TABLES[kind](frame)).run()
    assert_array_equal(result.map, expected.map)
    assert_array_equal(result.fit["name"], expected.fit["name"])


@pytest.mark.filterwarnings("ignore::invero.InveroWarning")
def test_a_missing_value_of_any_kind_is_skipped(pumping):
    case, frame = pumping
    expected = case.attach("drawdowns.csv", frame[1:]).run()
    values = frame["value"].tolist()[1:]
    masked = np.ma.masked_equal([-999.0, *values], -999)
    for column in ([np.nan, *values], [None, *values], pd.array([pd.NA, *values]), masked):
        result = case.attach("drawdowns.csv", {**frame.to_dict("list"), "value": column}).run()
        assert result.summary["skipped_readings"] == 1
        assert_array_equal(result.map, expected.map)


def test_durations_are_not_taken_for_numbers(pumping):
    case, frame = pumping
    frame["t"] = pd.to_timedelta(frame["t"], unit="D")
    with pytest.raises(invero.InputError, match="not a number"):
        case.set("observations.file", frame).run()


def test_whole_numbers_name_experiments_as_in_a_file(rod):
    rod["experiments"] = {"file": pd.DataFrame({"experiment": [1, 2], "load": [1.0, 2.0]})}
    rod["model"]["source"] = "load"
    rod["observations"]["file"] = {"experiment": [1, 2], "x": [0.5, 0.5], "value": [0.025, 0.05]}
    result = invero.Case(rod).run()
    assert result.fit["experiment"].tolist() == ["1", "2"]
    assert_allclose(result.map, [5])


def test_a_covariance_is_an_array(rod):
    expected = invero.Case(rod).run().std
    rod["observations"] |= {"sigma": None, "covariance": 4e-8 * np.eye(3)}
    assert_allclose(invero.Case(rod).run().std, 2 * expected, rtol=1e-6)


def test_a_mesh_from_meshio_or_from_arrays_is_that_of_its_file(aquifer):
    case = invero.Case.template("aquifer", "study")
    read = invero.Mesh.read("study/aquifer.msh")
    arrays = invero.Mesh(
        pd.DataFrame(read.points), read.cells.astype(float), boundaries=read.boundaries
    )
    for mesh in (meshio.read("study/aquifer.msh"), read, arrays, read.to_meshio()):
        field = case.set("mesh.file", mesh).run().fields["m"]
        assert_allclose(field.at(aquifer.nodes), aquifer.map, atol=1e-6)


def test_quadrilaterals_are_in_the_order_of_vtk():
    points = [[0, 0], [1, 0], [2, 0], [0, 1], [1, 1], [2, 1]]
    cells = [[0, 1, 4, 3], [1, 2, 5, 4]]
    mesh = invero.Mesh(
        points, cells, boundaries={"inlet": [[0, 3]]}, regions={"far": [False, True]}
    )
    assert mesh.cells.tolist() == cells and mesh.regions["far"].tolist() == [1]
    model = {
        "kind": "formula",
        "flux": ["u_x", "u_y"],
        "source": 1,
        "dirichlet": [{"boundary": "inlet", "value": 0}],
    }
    state = invero.Case({"mesh": mesh, "model": model}).simulate().states()["u"]
    x = state.nodes[:, 0]
    assert_allclose(state, x * (4 - x) / 2, atol=1e-12)


def test_a_survey_is_made_of_arrays():
    case = invero.Case.template("resistivity", "line")
    rows = [line.partition("#")[0].split() for line in open("line/survey.dat")]  # noqa: SIM115
    electrodes = np.array([row for row in rows if len(row) == 2], float)
    readings = pd.DataFrame(np.array([row for row in rows if len(row) > 4], float))
    readings.columns = ["A", "B", "M", "N", "r", "err"]
    expected = case.simulate().readings
    assert_array_equal(case.simulate(at=invero.Survey(electrodes, readings)).readings, expected)


def test_snapshots_are_an_array_or_a_frame():
    case = invero.Case.template("burgers", "flow")
    expected = case.reduce()
    states = np.load("flow/states.npy")
    step = expected.model.step
    timed = pd.DataFrame(states.T, pd.Index(step * np.arange(states.shape[1]), name="t"))
    for snapshots in (states, [np.ascontiguousarray(states)], pd.DataFrame(states), timed):
        reduction = case.set("snapshots.file", snapshots).reduce()
        assert_allclose(reduction.prediction.states, expected.prediction.states, atol=1e-8)


def test_masked_rows_come_back_as_nan():
    states = np.ma.masked_array(np.outer(np.arange(1.0, 6), np.arange(1.0, 5)))
    states[2] = np.ma.masked
    basis = invero.Case({"snapshots": {"file": states}, "basis": {"rank": 1}}).reduce().basis
    assert np.isnan(basis.modes[:, 0]).tolist() == [False, False, True, False, False]
    assert_allclose(basis.expand(basis.compress(states)), states.filled(np.nan))
