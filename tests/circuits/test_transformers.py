"""Generated converters with tightly coupled windings against ngspice, over the whole range of ROFF."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import swdae
from swdae.flow.passivity import require_passive
from swdae.model.system import family_of, physics_of

TIME = np.linspace(2e-4, 3e-4, 1001)


def converter(seed):
    """Give a flyback or a forward converter without its K lines, its windings, and their coupling."""
    random = np.random.default_rng(seed)

    def between(low, high):
        return float(f"{10 ** random.uniform(np.log10(low), np.log10(high)):.2g}")

    primary, ratio, windings = between(5e-5, 2e-3), random.choice([1, 0.5, 2, 0.3]), ["L1", "L2"]
    lines = [f"V1 in 0 {between(10, 100)}", f"L1 in d {primary}", f"Lm in d {between(2e-5, 2e-4)}"]
    if seed % 3:
        lines += [f"L2 0 s {primary * ratio**2:.4g}", "D1 s out dd"]
        lines += ["D2 d cl dd", f"C3 in cl {between(1e-8, 1e-7)}", f"R3 in cl {between(5e3, 5e4)}"] * (seed % 2)
        if random.random() < 0.4:
            windings.append("L3")
            lines += [f"L3 0 x {primary / 9:.4g}", "Rx x y 22", "D4 y aux dd", "C2 aux 0 100n"]
    else:
        windings.append("L3")
        lines += [f"L2 s 0 {primary * ratio**2:.4g}", "D1 s k dd", "D2 0 k dd", f"Lo k out {between(2e-5, 2e-4)}"]
        lines += [f"L3 0 r {primary}", "D3 r in dd"]
    lines += [
        f"C1 out 0 {between(2e-6, 2e-5)}\nR1 out 0 {between(3, 100)}\nS1 d 0 g 0 sw\nDb 0 d dd",
        f"Vg g 0 PULSE(0 5 0 1n 1n {random.uniform(1.5, 4):.2f}u 10u)",
        f".model sw SW(Ron={between(1e-3, 0.3)} Roff=1e{5 + seed % 8} Vt=2)\n.model dd D\n.tran 20n 300u uic\n",
    ]
    return "\n".join(lines), windings, 0.999999 if seed % 4 == 1 else 1


def couplings(windings, coefficient):
    return "".join(f"K{a}{b} {a} {b} {coefficient}\n" for a, b in itertools.combinations(windings, 2))


@pytest.mark.parametrize("seed", range(16))
def test_the_output_is_that_of_ngspice(netlist, ngspice, seed):
    text, windings, coupling = converter(seed)
    found = netlist(text + couplings(windings, coupling)).simulate(TIME, "v(out)")["v(out)"]
    reference = swdae.read_capture(ngspice(text + couplings(windings, 0.999999) + ".options reltol=1e-4"))
    assert found.mean() == pytest.approx(np.interp(TIME, reference.time, reference["v(out)"]).mean(), rel=0.02)


def test_a_passive_mode_that_gains_energy_is_an_internal_error(netlist):
    system = netlist("V1 a 0 1\nR1 a b 1\nL1 b c 1m\nC1 c 0 1u").system()
    sound, energy = family_of(system).reduction("none"), physics_of(system).energy
    require_passive(sound, energy, "none")
    with pytest.raises(ArithmeticError, match="gains energy"):
        require_passive(replace(sound, J=-sound.J), energy, "none")
