"""Let the values of a `ParametricSystem` be states. Each entry that they move gets a law."""

from collections.abc import Callable, Hashable, Mapping

import numpy as np

from swdae._arrays import Array
from swdae.model.family import Physics
from swdae.model.laws.formulas import Formula, Signal, product
from swdae.model.laws.record import Law, Laws, with_laws
from swdae.model.laws.shapes import changes_by
from swdae.model.modes.mode import Mode
from swdae.model.system import SwitchedSystem, assemble


def with_moving_entries(
    build: Callable[[Mapping[str, float]], SwitchedSystem], stated: Mapping[str, float]
) -> SwitchedSystem:
    """Give the system with laws that read states named after the `stated` values. `with_states` adds those."""
    system = build(stated)
    n, m, blocks = len(system.states), len(system.inputs), _blocks(system)
    labels, places = list(system.modes), list(np.ndindex(blocks.shape))
    entries = [f"an entry in row {row + 1} of mode {labels[mode]!r}" for mode, row, _ in places]
    changes = changes_by(lambda values: _blocks(build(values)).ravel(), stated, entries)
    signals = [*(Signal("state", name) for name in system.states), *(Signal("input", name) for name in system.inputs)]
    rated = sorted({places[k][2] - n - m for k in changes if places[k][2] >= n + m})
    signals += [Signal("output", f"rate({name})") for name in system.states]
    ports: dict[tuple[int, Formula], list[int]] = {}
    for k, change in changes.items():
        mode, row, column = places[k]
        ports.setdefault((row, product(change, signals[column])), []).append(mode)
    modes: dict[Hashable, Mode] = {}
    for k, label in enumerate(labels):
        feeds = np.zeros((blocks.shape[1], len(ports)))
        for port, ((row, _), having) in enumerate(ports.items()):
            feeds[row, port] = k in having
        modes[label] = _opened(system.modes[label], feeds, rated)
    inputs = [f"law({k})" for k in range(len(ports))]
    outputs = [*system.outputs, *(signals[n + m + k].name for k in rated)]
    opened = assemble(modes, (system.states, [*system.inputs, *inputs], outputs), system.input_values, Physics())
    part = " and ".join(stated)
    return with_laws(
        system, Laws(opened, tuple(Law(name, law, part) for name, (_, law) in zip(inputs, ports, strict=True)))
    )


def _blocks(system: SwitchedSystem) -> Array:
    """Write each mode as rows on [x; u; x']."""
    return np.array(
        [np.block([[mode.A, mode.B, -mode.E], [mode.C, mode.D, 0 * mode.C]]) for mode in system.modes.values()]
    )


def _opened(mode: Mode, feeds: Array, rated: list[int]) -> Mode:
    """Add inputs with these columns of B over D, and an algebraic variable and an output for some states' rates."""
    n, more = len(mode.A), len(rated)
    picked, beside, below = np.eye(n)[rated], np.zeros((n, more)), np.zeros((more, mode.B.shape[1] + feeds.shape[1]))
    return Mode(
        E=np.block([[mode.E, beside], [picked, np.zeros((more, more))]]),
        A=np.block([[mode.A, beside], [beside.T, np.eye(more)]]),
        B=np.vstack([np.hstack([mode.B, feeds[:n]]), below]),
        C=np.block([[mode.C, np.zeros((len(mode.C), more))], [beside.T, np.eye(more)]]),
        D=np.vstack([np.hstack([mode.D, feeds[n:]]), below]),
        tolerance=mode.tolerance,
    )
