"""Models from python-control and MATLAB."""

import pickle

import control
import numpy as np
import pytest
import scipy.io

import swdae

NAMES = {"states": ["iL", "vC"], "inputs": ["vin"], "outputs": ["vout"]}
MATRICES = ([[0, -1], [1, -1]], [[1], [0]], [[0, 1]], 0)


def names(plant):
    return {"states": plant.state_labels, "inputs": plant.input_labels, "outputs": plant.output_labels}


def test_names_go_both_ways_in_continuous_time(monkeypatch):
    mode = pickle.loads(pickle.dumps(swdae.from_statespace(control.ss(*MATRICES, **NAMES))))
    system = swdae.SwitchedSystem({"on": mode, "off": swdae.Mode(A=-np.eye(2))})
    assert {kind: list(getattr(system, kind)) for kind in NAMES} == NAMES
    monkeypatch.setitem(control.config.defaults, "control.default_dt", True)
    for plant in (swdae.to_statespace(mode), swdae.to_statespace(system, "off")):
        assert (names(plant), plant.dt) == (NAMES, 0)


def test_made_up_or_conflicting_names_give_way_to_numbers():
    assert swdae.SwitchedSystem(swdae.from_statespace(control.ss(*MATRICES))).states == ("x1", "x2")
    modes = [swdae.from_statespace(control.ss(*MATRICES, states=order)) for order in (["a", "b"], ["b", "a"])]
    with pytest.warns(swdae.SwdaeWarning, match="name their states differently"):
        assert swdae.SwitchedSystem(modes).states == ("x1", "x2")


def test_a_circuit_keeps_its_inputs_and_outputs(netlist):
    system = netlist("V1 a 0 1\nR1 a b 2\nC1 b 0 1").system(["v(b)"])
    plant = swdae.to_statespace(system, "none")
    assert (plant.input_labels, plant.output_labels) == (["V1"], ["v(b)"])
    assert plant(1j) == pytest.approx(1 / (1 + 2j))


def test_an_unrelated_variable_is_left_out(command, tmp_path):
    path = tmp_path / "chain.mat"
    scipy.io.savemat(path, dict(zip("ABCD", (*MATRICES[:3], np.eye(3)), strict=True)))
    with pytest.raises(swdae.SwdaeError, match="--ignore D"):
        swdae.read_model(path)
    assert swdae.read_model(path, ignore=["D"]).system.modes["1"].D.tolist() == [[0]]
    with pytest.raises(swdae.SwdaeError, match="unknown variable 'K'"):
        swdae.read_model(path, ignore=["K"])
    assert command("check", path, "--ignore", "D")[0] == 0
    assert "is not one" in command("check", "other.cir", "--ignore", "D")[2]
