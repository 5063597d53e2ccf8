"""Systems with known answers."""

import csv
import json
import os
import tomllib
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.linalg
from hypothesis import strategies

import swdae

CASES = Path(__file__).parent / "cases"
FLYING = CASES / "flying-capacitor"
seeds = strategies.integers(0, 2**32 - 1)


def exact_cases(name):
    return json.loads((CASES / "exact" / f"{name}.json").read_text())


def error(found, expected):
    return np.linalg.norm(np.asarray(found) - expected) / max(1, np.linalg.norm(expected))


def rms(values):
    return np.sqrt(np.mean(np.square(values), axis=0))


def table(path):
    return np.loadtxt(path, delimiter=",", skiprows=1)


def system_of(case):
    return swdae.SwitchedSystem({name: swdae.Mode(**matrices) for name, matrices in case["modes"].items()})


def example_1():
    a = swdae.Mode(A=np.zeros((3, 3)), C=[[1, 0, 0]])
    b = swdae.Mode(A=[[0, 1, 0], [0, 0, 0], [0, 1, -1]])
    return swdae.SwitchedSystem({"a": a, "b": b}), swdae.Switching(["a", "b", "a"], [1, 1, 1], periodic=True)


def example_2():
    a = swdae.Mode(A=[[0, 0, 1, 0], [0, 0, 0, 0], [0, 0, 0, 0], [0, 0, 1, -1]])
    E = [[0, 0, 0, 0], [1, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
    b = swdae.Mode(E=E, A=[[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 0, 0], [0, 0, 1, -1]], C=[[0, 1, 0, 0]])
    return swdae.SwitchedSystem({"a": a, "b": b}), swdae.Switching(["a", "b"], [1, 1], periodic=True)


def flying_capacitor(capacitance=1.0):
    """Give the system, its schedule, the capture and the true states."""
    model = tomllib.loads((FLYING / "model.toml").read_text())
    factors = [capacitance, capacitance, 1]
    modes = {name: swdae.Mode(**{**m, "E": np.multiply(m["E"], factors)}) for name, m in model["modes"].items()}
    system = swdae.SwitchedSystem(modes, model["states"], model["inputs"], model["outputs"], input_values={"vdc": 600})
    times, names = zip(*list(csv.reader((FLYING / "switching.csv").read_text().splitlines()))[1:], strict=True)
    switching = swdae.Switching.from_times([float(t) for t in times], names, 6e-3)
    return system, switching, table(FLYING / "capture.csv"), table(FLYING / "truth.csv")[:, 1:]


@dataclass
class Built:
    """A mode made from its quasi-Weierstrass form, so that the paper's matrices are known."""

    E: np.ndarray
    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    projector: np.ndarray
    A_diff: np.ndarray
    E_imp: np.ndarray
    index: int
    order: int

    @property
    def mode(self):
        return swdae.Mode(E=self.E, A=self.A, B=self.B, C=self.C)

    def flow(self, duration):
        return scipy.linalg.expm(self.A_diff * duration) @ self.projector


def unimodular(random, n):
    lower, upper = (np.tril(random.integers(-1, 2, (n, n)), -1) + np.eye(n) for _ in range(2))
    return (lower @ upper.T)[random.permutation(n)]


def random_mode(random, n, inputs=0, outputs=1, order=None, T=None):
    order = int(random.integers(max(0, n - 3), n + 1)) if order is None else order
    J = random.integers(-1, 2, (order, order)) * (random.random((order, order)) < 0.5) - np.eye(
        order
    ) * random.integers(2)
    N = np.diag(random.integers(0, 2, max(n - order - 1, 0)), 1)[: n - order, : n - order]
    S, T = unimodular(random, n), unimodular(random, n) if T is None else T
    inverse, blocks = np.round(np.linalg.inv(T)), scipy.linalg.block_diag
    slow, fast = np.eye(order), np.eye(n - order)
    index = next(k for k in range(n + 1) if not len(N) or not np.linalg.matrix_power(N, k).any())
    return Built(
        S @ blocks(slow, N) @ inverse,
        S @ blocks(J, fast) @ inverse,
        random.integers(-2, 3, (n, inputs)).astype(float),
        random.integers(-1, 2, (outputs, n)) * (random.random((outputs, n)) < 0.4) @ inverse,
        T @ blocks(slow, 0 * fast) @ inverse,
        T @ blocks(J, 0 * fast) @ inverse,
        T @ blocks(0 * slow, N) @ inverse,
        index,
        order,
    )


def random_system(seed, inputs=0, outputs=1):
    """Give two or three modes, one segment of each, and a generator. Shared coordinates keep some states hidden."""
    random = np.random.default_rng(seed)
    n = int(random.integers(2, 6))
    T = unimodular(random, n)
    count = int(random.integers(2, 4))
    built = [
        random_mode(random, n, inputs, outputs, n if random.random() < 0.5 else None, T[:, random.permutation(n)])
        for _ in range(count)
    ]
    return built, random.integers(2, 9, count) / 8, random


def assemble(built, durations, periodic=True):
    return swdae.SwitchedSystem([each.mode for each in built]), swdae.Switching(range(len(built)), durations, periodic)


def dies_on_two(number):
    """A task for worker processes, which can import this file."""
    return os._exit(1) if number == 2 else number * number
