"""Passive ladders. Each has a resistor in every loop and a path to ground from every node, so all its motions decay."""

import numpy as np
import pytest
import scipy.linalg

import swdae
from swdae import Mode


def passive_ladder(seed, states=None):
    """Nodal equations of a line of R and L, driven by a source whose current is measured.

    The seed chooses the size, how many nodes have no capacitor, whether inductors follow each other, whether the far
    end is loaded, how many digits the values have, and the signs of the rows.
    """
    random = np.random.default_rng(seed)
    states = states or int(random.integers(30, 398))
    spacing, coils, digits = 1 + seed % 3, 1 + seed // 3 % 2, (17, 17, 3, 17, 6)[seed % 5]
    sections = -(-(states - 2) // (1 + 2 * coils))
    nodes = 1 + sections * (1 + coils)
    n = nodes + sections * coils + 1

    def value(low, high):
        return float(f"{10 ** random.uniform(low, high):.{digits}g}")

    E, A = np.zeros((2, n, n))
    current = nodes
    for section in range(sections):
        node = section * (1 + coils)
        A[node : node + 2, node : node + 2] -= value(0, 3) * np.array([[1, -1], [-1, 1]])
        for left in range(node + 1, node + 1 + coils):
            E[current, current] = value(-10, -8)
            A[current, [left, left + 1]] = 1, -1
            A[[left, left + 1], current] = -1, 1
            current += 1
        if section % spacing == spacing - 1:
            E[left + 1, left + 1] = value(-14, -12)
    A[-1, 0], A[0, -1] = 1, -1
    if seed % 4 == 0:
        A[nodes - 1, nodes - 1] -= 0.02
    signs = np.ones((n, 1))
    if seed % 7 in (1, 2):
        signs[nodes:] = -1
    if seed % 7 in (2, 3):
        signs = -signs
    return {"E": signs * E, "A": signs * A, "C": np.eye(n)[[-1]]}


def with_twin_tanks(matrices, signs=1.0):
    """Hang two equal lossless branches of L and C on the second node. A current can circle between them for ever."""
    E, A = (np.pad(matrices[name], (0, 4)) for name in "EA")
    for current, voltage in ((-4, -3), (-2, -1)):
        E[current, current], E[voltage, voltage] = 1e-9 * np.pi, 1e-12 * np.e
        A[current, [1, voltage]] = 1, -1
        A[[1, voltage], current] = -1, 1
    return {"E": signs * E, "A": signs * A, "C": np.pad(matrices["C"], ((0, 0), (0, 4)))}


@pytest.mark.parametrize(("seed", "states"), [(1, 60), (3, 100), (5, 120), (8, 122), (12, 30), (23, 212)])
def test_a_passive_ladder_is_detectable(seed, states):
    verdict = swdae.detectability(Mode(**passive_ladder(seed, states)))
    assert (verdict.detectable, verdict.in_doubt) == (True, False)
    assert len(str(verdict)) < 1200


def test_the_slowest_pole_survives_the_reduction_of_a_ladder():
    matrices = passive_ladder(8, 122)
    E, A = matrices["E"], matrices["A"]
    poles = scipy.linalg.eigvals(A, E * 1e10)
    slowest = 1e10 * poles[np.abs(poles) < 1e4].real.max()
    assert swdae.detectability(Mode(E=E, A=A)).decay_rate == pytest.approx(-slowest, rel=1e-4)


@pytest.mark.parametrize(("seed", "states"), [(0, 50), (5, 120)])
def test_a_lossless_hidden_resonance_is_not_detectable(seed, states):
    matrices = passive_ladder(seed, states)
    n = len(matrices["A"])
    signs = np.random.default_rng(seed).choice([-1.0, 1.0], (n + 4, 1))
    verdict = swdae.detectability(Mode(**with_twin_tanks(matrices, signs)))
    assert not verdict.detectable
    assert verdict.undetectable == (f"x{n + 1} - x{n + 3}", f"x{n + 2} - x{n + 4}")


def test_a_tiny_loss_counts_whatever_the_signs_of_the_rows():
    A = np.kron(np.diag(np.arange(1, 16) * np.pi), [[0, 1], [-1, 0]]) - 1e-15 * np.eye(30)
    signs = np.diag(np.random.default_rng(0).choice([-1.0, 1.0], 30))
    verdict = swdae.detectability(Mode(E=signs, A=signs @ A))
    assert (verdict.detectable, verdict.in_doubt) == (True, False)


def test_rounded_sums_of_conductances_do_not_reveal_a_floating_ladder():
    random = np.random.default_rng(0)
    drops = np.diff(np.eye(40), axis=0)
    A = -drops.T @ (random.uniform(1, 9, (39, 1)) * drops)
    verdict = swdae.detectability(Mode(E=np.diag(random.uniform(1, 9, 40)), A=A, C=drops[0]))
    assert (verdict.detectable, len(verdict.undetectable)) == (False, 1)
    assert "x1 + x2 + x3 + x4 + x5 + x6 + x7 + x8 + … (40 terms) " in verdict.summary
