"""Arms of half-bridge cells, judged in one floating-point pass. The exact route and closed forms give the values."""

import numpy as np
import pytest

import swdae
from swdae.analysis.verdicts import one_pass
from swdae.analysis.verdicts.detectability import judge_exactly
from swdae.analysis.windows.coordinates import Coordinates
from swdae.jobs.verdicts import pattern_note

BOTH = ["v(n0)", "i(Larm)"]
LEAKAGE_RATE = 1 / (10e6 * 3e-3)
"""In either position, a cell's capacitor discharges through one ROFF."""


def arm(folder, shifts, carrier="10m"):
    """Cells with the same shift switch together."""
    count = len(shifts)
    nodes = [*(f"n{k}" for k in range(count)), "0"]
    cells = [f"X{k + 1} {nodes[k]} {nodes[k + 1]} ref cell shift={shift}" for k, shift in enumerate(shifts)]
    lines = [
        "* arm",
        f".param carrier={carrier}",
        "Vgrid grid 0 SIN(500 420 50)",
        "Vref ref 0 SIN(0.5 0.4 50 0 0 -4)",
        "Rarm grid mid 2",
        "Larm mid n0 6m",
        *cells,
        ".subckt cell top bottom ref shift=0",
        f"Vtri tri 0 PWL(0 0 {{carrier/2}} 1 {{carrier}} 0) r=0 td={{shift*carrier/{count}}}",
        "Sin top plus ref tri cell",
        "Sby top bottom tri ref cell",
        "C plus bottom 3m IC=100",
        ".ends",
        ".model cell SW(VT=0 RON=5m ROFF=10Meg)",
        ".tran 10u 0.04 UIC",
    ]
    path = folder / "arm.cir"
    path.write_text("\n".join([*lines, ".end", ""]))
    return swdae.read_netlist(path)


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize(
    ("shifts", "outputs", "ideal", "offsets"),
    [
        ([0, 1, 2], BOTH, False, []),
        ([0, 1, 2], ["i(Larm)"], False, []),
        ([0, 1, 2], [], False, []),
        ([0, 1, 2], BOTH, True, BOTH),
        ([0, 1, 1], BOTH, False, []),
        ([0, 1, 1], BOTH, False, ["v(n0)"]),
        ([0, 1, 1], BOTH, True, []),
    ],
)
def test_one_pass_agrees_with_the_exact_route(tmp_path, monkeypatch, shifts, outputs, ideal, offsets, periodic):
    monkeypatch.setattr(one_pass, "_MOST_EXACT_STATES", 0)
    monkeypatch.setattr(one_pass, "_MOST_EXACT_MODES", 0)
    circuit = arm(tmp_path, shifts)
    system, schedule = circuit.system(outputs, commutate=False, ideal=ideal), circuit.pattern(ideal=ideal)
    if offsets:
        system = swdae.with_unknowns(system, offsets=offsets)
    if not periodic:
        schedule = swdae.Switching(schedule.modes, schedule.durations)
    coordinates = Coordinates.on(system, schedule, None, True)
    assert one_pass.one_pass_of(coordinates, schedule, lambda *_: None)
    exact, swept = judge_exactly(coordinates, schedule), swdae.detectability(system, schedule)
    for field in ("detectable", "determinable", "observable", "practical", "hidden", "undetectable"):
        assert getattr(swept, field) == getattr(exact, field), field
    assert swept.in_doubt == (not exact.detectable)
    assert swept.decay_rate == pytest.approx(exact.decay_rate, rel=1e-4, abs=1e-9)
    assert swept.margin == pytest.approx(exact.margin, rel=0.03)


def test_twin_cells_of_a_long_arm_differ_unseen_until_they_leak(tmp_path):
    circuit = arm(tmp_path, [0, *range(29)])
    verdict = swdae.detectability(circuit.system(BOTH, commutate=False), circuit.pattern())
    assert verdict.hidden == ("v(X1.C) - v(X2.C)",)
    assert (verdict.detectable, verdict.practical, verdict.in_doubt) == (True, False, False)
    assert verdict.decay_rate == pytest.approx(LEAKAGE_RATE, rel=1e-4)


def test_an_unaffordable_pass_is_refused(tmp_path):
    circuit = arm(tmp_path, range(60))
    modes = list(circuit.pattern().modes) * 2500
    schedule = swdae.Switching(modes, np.full(len(modes), 1e-5))
    with pytest.raises(swdae.SwdaeError, match="can follow at most"):
        swdae.detectability(circuit.system(BOTH, commutate=False), schedule)


def test_a_note_shortens_a_mode_of_many_switches():
    mode = " ".join(f"S{k}" for k in range(100))
    assert pattern_note(swdae.Switching([mode], [1.0], periodic=True)).endswith("S6 S7 and 92 more.")


def test_a_note_counts_directions_that_would_fill_a_screen(tmp_path):
    circuit = arm(tmp_path, range(40), carrier="2m")
    (note,) = swdae.detectability(circuit.system([], commutate=False), circuit.pattern()).notes
    assert note.startswith("Each of ")
    assert len(note) < 1000


def test_the_choice_of_sensors_agrees_with_the_exact_route(tmp_path, monkeypatch):
    circuit = arm(tmp_path, [0, 1, 1])
    candidates, pattern = [*BOTH, "v(X2.C)"], circuit.pattern(ideal=True)

    def chosen():
        system = circuit.system(candidates, commutate=False, ideal=True)
        return [verdict.outputs for verdict in swdae.choose_sensors(system, pattern)]

    exact = chosen()
    monkeypatch.setattr(one_pass, "_MOST_EXACT_STATES", 0)
    monkeypatch.setattr(one_pass, "_MOST_EXACT_MODES", 0)
    assert chosen() == exact == [("v(X2.C)",)]
