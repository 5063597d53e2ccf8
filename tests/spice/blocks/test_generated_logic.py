"""Circuits drawn from XSPICE's logic and analogue blocks agree with ngspice."""

import random

import numpy as np
import pytest

import swdae

GATES = ("and", "nand", "or", "nor", "xor", "xnor")
KINDS = ("flip-flop", "divider", "data latch", "latch", "gate", "blocks")
LEVELS = ("enable", "set", "reset")
SLOT, SLOTS = 10e-6, 16
"""One input changes at the start of each slot, and every delay has run out by its end."""


def stimulus(chance, uic):
    """Give two sources, and a set and a reset that are never high together. With UIC, all start low."""
    levels = {name: chance.randrange(2) * (not uic) for name in "ab"} | {"s": 0, "r": 0}
    points = {name: [f"0 {3.3 * level}"] for name, level in levels.items()}
    for slot in range(1, SLOTS):
        name = next((each for each in "sr" if levels[each]), chance.choice("aabbbbsr"))
        points[name].append(f"{slot * 10}u {3.3 * levels[name]} {slot * 10}.001u {3.3 * (1 - levels[name])}")
        levels[name] ^= 1
    return "".join(f"V{name} {name} 0 PWL({' '.join(each)})\n" for name, each in points.items())


def delays(chance, *names):
    if chance.random() < 0.4:
        return ""
    return " ".join(f"{name}_delay={chance.choice([0.2, 0.5, 0.9, 1.4])}u" for name in ("rise", "fall", *names))


def store(chance, kind):
    """Give a latch or a flip-flop, whose clock may pass an inverter."""
    clock = chance.choice(["b", "~b", "i"])
    inverter = f"Ai b i mi\n.model mi d_inverter({delays(chance)})\n" * (clock == "i")
    forced = chance.choice(["null null", "s null", "null r", "s r"])
    inputs, model, timed = {
        "flip-flop": (f"a {clock} {forced}", "d_dff", ("clk", "set", "reset")),
        "divider": (f"n {clock} {forced}", "d_dff", ("clk", "set", "reset")),
        "data latch": (f"a {clock} {forced}", "d_dlatch", ("data", *LEVELS)),
        "latch": (chance.choice([f"s r {clock} null null", f"a ~a {clock} {forced}"]), "d_srlatch", ("sr", *LEVELS)),
    }[kind]
    return f"{inverter}A1 {inputs} q n m\n.model m {model}(ic={chance.randrange(2)} {delays(chance, *timed)})\n"


def gate(chance):
    """Give a gate, and a buffer or an inverter behind it."""
    return (
        f"A1 [a {chance.choice(['b', '~b'])}] q m\n.model m d_{chance.choice(GATES)}({delays(chance)})\n"
        f"A2 q n k\n.model k d_{chance.choice(['buffer', 'inverter'])}({delays(chance)})\n"
    )


def blocks(chance):
    """Give an integrator that may be told to start outside its limits, and a block behind it."""
    start = chance.choice([0, 2, 5])
    second = chance.choice(
        [
            "limit(gain=-2 in_offset=-2 out_lower_limit=-1 out_upper_limit=1.5)",
            "gain(gain=0.5 out_offset=1)",
            "s_xfer(num_coeff=[1] den_coeff=[1 1] int_ic=[0] denormalized_freq=5e4)",
        ]
    )
    return (
        f"A1 a y m\n.model m int(gain=2e4 in_offset=-1.5 out_lower_limit=1 out_upper_limit=3 out_ic={start})\n"
        f"A2 y n k\n.model k {second}\n"
    )


def generate(seed):
    chance, kind = random.Random(seed), KINDS[seed % len(KINDS)]
    start = chance.choice(["", "uic"])
    text, bridge = stimulus(chance, start), "Ao [q] [y] dac\n.model dac dac_bridge(out_high=2)\n"
    if kind == "blocks":
        text += blocks(chance)
    elif kind == "gate":
        text += gate(chance) + bridge
    elif kind == "divider":  # with a load on its feedback, ngspice's would start at an unknown level
        text += store(chance, kind).replace(" n ", " back ") + bridge + "An [back] [n] dac\n"
    else:
        text += store(chance, kind) + bridge
    supply = chance.choice(["", ".param vcc=5"])
    return f"{text}Rn n 0 1k\nRy y f 1k\nCf f 0 1n\n{supply}\n.tran 0.1u {SLOTS * 10}u 0 0.1u {start}"


@pytest.mark.parametrize("seed", range(6))
def test_generated_logic(netlist, ngspice, seed):
    text, signals = generate(seed), ["v(n)", "v(y)"]
    reference = swdae.read_capture(ngspice(f"{text}\n.save {' '.join(signals)}"))
    time = np.arange(0.25e-6, SLOT * SLOTS, 0.1e-6)  # halfway between the times at which an edge can come
    run = netlist(text, dialect="ngspice").simulate(time, signals)
    for signal in signals:
        expected = np.interp(time, reference.time, reference[signal])
        wrong = np.abs(run[signal] - expected) > 0.03
        assert not wrong.any(), f"{signal} at {time[wrong][[0, -1]]} of\n{text}"
