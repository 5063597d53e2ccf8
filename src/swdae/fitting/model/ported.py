"""A plant with its ports open. Each of its modes is reduced once, whatever values the ports are then given."""

import math
from collections.abc import Hashable
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from swdae._arrays import Array
from swdae._memo import most_kept, remember
from swdae.circuits.equations.ports import Port
from swdae.fitting.model.plant import Plant, Values
from swdae.model.family import LazyModes
from swdae.model.modes.instant import without_fast_motions
from swdae.model.system import SwitchedSystem, family_of, physics_of

_DRIFT = 1e-9
"""The error that a pole may have, per period. A leak through ROFF moves a state more."""
_KEPT: WeakKeyDictionary[Plant, dict[Hashable, "PortedPlant"]] = WeakKeyDictionary()


class ReducedMode(NamedTuple):
    """The rows of `matrix` are z' and the readout. Its columns are z, each order of the impulse, and of the inputs."""

    matrix: Array
    projector: Array
    is_direct: bool
    fast: int
    settling: float


def ported_plant(
    plant: Plant, values: Values, opened: tuple[str, ...], period: float, instant: float, fast_as: "PortedPlant | None"
) -> "PortedPlant":
    """Give the plant with these structural values. Those of a fit's last step, and of its derivatives, are kept."""

    def build(_: Hashable) -> PortedPlant:
        system, ports = plant.ported(values, opened) if plant.ported else (plant.system_with(values), [])
        return PortedPlant(system, ports, period, instant, fast_as)

    return remember(_KEPT.setdefault(plant, {}), (*values.items(), opened, period, instant), build, 2 * len(values) + 4)


class PortedPlant:
    """Motions that decay faster than `instant` count as jumps. With `fast_as`, as many do as in that plant's mode."""

    def __init__(
        self, system: SwitchedSystem, ports: list[Port], period: float, instant: float, fast_as: "PortedPlant | None"
    ) -> None:
        self.system, self.ports = system, ports
        self._period, self._instant, self._fast_as = period, instant, fast_as
        commutation = physics_of(system).commutation
        self.guards = len(commutation.names) if commutation else 0
        index = 2 if isinstance(system.modes, LazyModes) else max(mode.index for mode in system.modes.values())
        self.impulse_orders, self.input_orders = max(index - 1, 1), max(index, 3)
        n, inputs = len(system.states), len(system.inputs)
        self.shape = (
            2 * n + len(system.outputs) + self.guards,
            n * (1 + self.impulse_orders) + inputs * self.input_orders,
        )
        self._reduced: dict[Hashable, ReducedMode] = {}

    def reduced(self, label: Hashable) -> ReducedMode:
        return remember(self._reduced, label, self._reduce, 2 * most_kept(math.prod(self.shape)))

    def _reduce(self, label: Hashable) -> ReducedMode:
        family, fast = family_of(self.system), self._fast_as.reduced(label).fast if self._fast_as else None
        family.check_modes([label])
        slow = without_fast_motions(family.rough_flow(label, _DRIFT / self._period), self._instant, fast)
        reduction, matrix = slow.reduction, np.zeros(self.shape)
        n, order, inputs = reduction.size, reduction.order, reduction.G.shape[1]
        projector, first, read = np.zeros((n, n)), n * (1 + self.impulse_orders), slice(len(matrix) - n)
        matrix[:order, :order], matrix[:order, first : first + inputs] = reduction.J, reduction.G
        matrix[n:, :order], projector[:order] = reduction.R[read], reduction.P
        for k, K in enumerate(reduction.K[: self.impulse_orders], 1):
            matrix[n:, k * n : (k + 1) * n] = K[read]
        for k, F in enumerate(reduction.F[: self.input_orders]):
            matrix[n:, first + k * inputs : first + (k + 1) * inputs] = F[read]
        return ReducedMode(matrix, projector, reduction.is_direct and not len(reduction.K), slow.fast, slow.settling)
