"""The converter as it was built. It is simulated exactly, and shares no step with the exported update."""

from pathlib import Path

import numpy as np

from swdae._arrays import Array
from swdae.circuits.circuit import read_netlist
from swdae.model.schedules.switching import Switching
from swdae.simulation.simulate import simulate

PERIOD = 50e-6
TRIGGERS = np.array([0, 1 / 3, 2 / 3])
_CENTRES = np.array([1 / 2, 5 / 6, 7 / 6])
"""The phase of the middle of each cell's pulse, as in the netlist."""
_BUILT = {"C1": 92e-6, "C2": 107e-6, "L1": 0.93e-3, "Rload": 12.8}
_START = [140.0, 470.0, 0.0]
"""The capacitors belong at 200 V and 400 V."""


class SimulatedConverter:
    """Its states are v(C1), v(C2) and i(L1)."""

    def __init__(self, netlist: Path) -> None:
        self._system = read_netlist(netlist, values=_BUILT).system(["i(L1)"])
        self._state = np.array(_START)

    def run_period(self, duties: Array, supply: float) -> Array:
        """Go on by one period, and give the states at each trigger."""
        time = PERIOD * np.append(TRIGGERS, 1)
        run = simulate(self._system, _switching(duties), time, inputs={"Vin": supply}, initial_state=self._state)
        self._state = run.states[-1]
        return run.states[:-1]


def _switching(duties: Array) -> Switching:
    rises, falls = (_CENTRES - duties / 2) % 1, (_CENTRES + duties / 2) % 1
    edges = np.unique([0, *rises, *falls, 1])
    middles = (edges[:-1] + edges[1:]) / 2
    are_high = (middles[:, None] - rises) % 1 < duties
    modes = [" ".join(f"S{cell}{'ba'[high]}" for cell, high in enumerate(row, 1)) for row in are_high.tolist()]
    return Switching(modes, PERIOD * np.diff(edges))
