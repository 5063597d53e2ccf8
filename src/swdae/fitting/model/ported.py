"""A plant with its ports open. Each of its modes is reduced once, whatever values the ports are then given."""

import math
from collections.abc import Hashable
from typing import NamedTuple
from weakref import WeakKeyDictionary

from swdae._arrays import Array
from swdae._memo import most_kept, remember
from swdae.circuits.equations.ports import Port
from swdae.fitting.model.plant import Plant, Values
from swdae.flow.parametric.opening import PortMatrices
from swdae.model.laws.record import laws_of
from swdae.model.modes.instant import without_fast_motions
from swdae.model.system import SwitchedSystem, family_of

_DRIFT = 1e-9
"""The error that a pole may have, per period. A leak through ROFF moves a state more."""
_KEPT: WeakKeyDictionary[Plant, dict[Hashable, "PortedPlant"]] = WeakKeyDictionary()


class ReducedMode(NamedTuple):
    """A mode as `PortMatrices` lays it out, with how many of its motions count as jumps, and their time."""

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


class PortedPlant(PortMatrices):
    """Motions that decay faster than `instant` count as jumps. With `fast_as`, as many do as in that plant's mode."""

    def __init__(
        self, system: SwitchedSystem, ports: list[Port], period: float, instant: float, fast_as: "PortedPlant | None"
    ) -> None:
        laws = laws_of(system)
        super().__init__(laws.opened if laws else system, laws)
        self.ports, self._period, self._instant, self._fast_as = ports, period, instant, fast_as
        self._reduced: dict[Hashable, ReducedMode] = {}

    def reduced(self, label: Hashable) -> ReducedMode:
        return remember(self._reduced, label, self._reduce, 2 * most_kept(math.prod(self.shape)))

    def _reduce(self, label: Hashable) -> ReducedMode:
        family, fast = family_of(self.system), self._fast_as.reduced(label).fast if self._fast_as else None
        family.check_modes([label])
        reduction = family.rough_flow(label, _DRIFT / self._period)
        self.check_slopes(reduction)
        slow = without_fast_motions(reduction, self._instant, fast)
        return ReducedMode(*self.laid_out(slow.reduction), slow.fast, slow.settling)
