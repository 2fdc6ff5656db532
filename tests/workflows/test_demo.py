import json

import h5py
import pytest

import fetlab
from support.synthetic import outside


def test_the_demo_measures_few_points_and_finds_the_simulated_device(demo_folder):
    names = {path.name for path in demo_folder.iterdir()}
    assert names == {"plan.toml", "sweep.h5", "model.json", "report.html"}
    with h5py.File(demo_folder / "sweep.h5") as file:
        assert (file.attrs["format"], file.attrs["version"]) == ("fetlab-sweep", 1)
        assert file["s"].shape == (len(file["vgs"]), len(file["frequency"]), 2, 2)
        count = len(file["vgs"])
    assert 10 < count < 100
    assert len(json.loads((demo_folder / "model.json").read_bytes())["points"]) == count
    model = fetlab.read_model(demo_folder / "model.json")
    with fetlab.simulate("gaas") as simulation:
        truth = dict(simulation.device.extrinsic)
    assert not outside(model, truth, 1.5)
    assert model.extrinsic["Rs"].value == pytest.approx(truth["Rs"], abs=0.1)


def test_a_second_demo_overwrites_nothing(demo_folder, cli):
    before = {path: path.stat().st_mtime_ns for path in demo_folder.iterdir()}
    outcome = cli("demo", "-o", demo_folder)
    assert outcome.code == 1 and "--force" in outcome.err
    assert before == {path: path.stat().st_mtime_ns for path in demo_folder.iterdir()}
