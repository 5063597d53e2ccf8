"""A .tran step that is too coarse gives way to a finer one."""

import pytest

import swdae

SWITCH = "Vs s 0 12\nS1 s a g 0 k\n.model k SW(Ron=1u Vt=0.5)\n"


@pytest.mark.parametrize(
    "lines",
    [
        "Va a 0 SIN(0 12 50)",
        "Va a 0 PWL(0 0 12m 0 13m 12 15m 12 16m 0)",
        SWITCH + "Vg g 0 PULSE(0 1 1m 1u 1u 4m 10m)",
        SWITCH + "Vg g 0 PULSE(0 1 1m 1u 1u 4m 70m)",
    ],
)
def test_a_coarse_step_is_refined_unless_it_is_asked_for(lines, command, tmp_path):
    (tmp_path / "a.cir").write_text(f"coarse\n{lines}\nRa a 0 470\n.tran 10m 80m\n")
    _, out, err = command("simulate", "a.cir", "--probe", "v(a)", "-o", "fine.csv")
    assert "too coarse" in out + err
    assert swdae.read_capture(tmp_path / "fine.csv")["v(a)"].max() == pytest.approx(12, rel=2e-3)
    _, out, err = command("simulate", "a.cir", "--probe", "v(a)", "--step", "10m", "-o", "coarse.csv")
    assert "too coarse" not in out + err
    assert "Wrote 9 rows" in out + err
