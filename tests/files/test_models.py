import numpy as np
import pytest
import scipy.io
import scipy.sparse
from support import CASES, example_2

import swdae

MODEL = """
format = 1
inputs = ["u", "v", "w"]
[input_values]
u = "2k"
v = { amplitude = 1, frequency = 0.25 }
w = { time = [0, 2], values = [0, 4] }
[initial_state]
x1 = 3
[modes.On]
E = [["1/3"]]
A = [[-1]]
B = [[0, 0, 0]]
C = [[0], [0], [0]]
D = [[1, 0, 0], [0, 1, 0], [0, 0, 1]]
[switching]
modes = ["on"]
durations = ["500m"]
periodic = true
lead_in = { modes = ["ON"], durations = [0.25] }
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_every_key(write, encoding):
    model = swdae.read_model(
        write("m.toml", MODEL.replace("[switching]", "[Switching]").replace("\n", "\r\n").encode(encoding))
    )
    run = swdae.simulate(model.system, model.switching, [1], initial_state=model.initial_state)
    assert [*run.states[0], *run.outputs[0]] == pytest.approx([3 * np.exp(-3), 2000, 1, 2])
    assert run.events.time.tolist() == [0, 0.25, 0.75]


def test_format_1_as_users_stored_it():
    system = swdae.read_model(CASES / "buck.toml").system
    assert (system.states, dict(system.input_values)) == (("iL", "vC", "vout"), {"vin": 48, "vf": 1})
    assert (system.modes["off"].index, system.modes["off"].order) == (1, 2)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "format = 2", "format is 2"),
        ("format = 1", "formt = 1", "unknown key 'formt'.*Did you mean 'format'"),
        ("A = [[-1]]", "A = [[nan]]", r"mode 'On': A\[0, 0\] is NaN"),
        ("A = [[-1]]", "A = [[true]]", "mode 'On': A must hold numbers"),
        ("A = [[-1]]", "F = [[-1]]", "mode 'On': unknown key 'F'"),
        ("A = [[-1]]", "", "mode 'On': the key 'A' is missing"),
        ("A = [[-1]]", "A = [[-1]", "not valid TOML.*line"),
        ('"1/3"', '"1/0"', "divides by zero"),
        ('"1/3"', '"exit()"', "not a number"),
        ("B = [[0, 0, 0]]", "B = [[0, 0]]", "mode 'On': D has shape"),
        ('modes = ["on"]', 'modes = ["off"]', "unknown mode 'off'"),
        ('u = "2k"', "z = 1", "input_values: unknown input 'z'"),
        ("x1 = 3", "x9 = 3", "unknown state 'x9'"),
    ],
)
def test_bad_models_name_the_key(write, old, new, message):
    with pytest.raises(swdae.SwdaeError, match=f"m.toml: .*{message}"):
        swdae.read_model(write("m.toml", MODEL.replace(old, new)))


@pytest.mark.parametrize("cells", [False, True])
def test_matlab_models(tmp_path, cells):
    def stack(letter):
        pages = [getattr(mode, letter) for mode in example_2()[0].modes.values()]
        held = np.empty(2, object)
        held[0], held[1] = pages[0], scipy.sparse.csc_array(pages[1])
        return held if cells else np.dstack(pages)

    extra = {"modes": np.array(["up", "down"], object), "states": np.array(list("pqrs"), object)} if cells else {}
    variables = {letter: stack(letter) for letter in "EAC"} | {
        "sequence": [1, 2],
        "durations": [1, 1],
        "periodic": True,
    }
    scipy.io.savemat(tmp_path / "m.mat", variables | extra)
    model = swdae.read_model(tmp_path / "m.mat")
    assert model.switching.modes == (("up", "down") if cells else ("1", "2"))
    assert swdae.detectability(model.system, model.switching).contraction == pytest.approx(0.939017)
