"""A plant with its sensors, as one model whose values enter through ports."""

import threading
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from weakref import WeakSet

import numpy as np

from swdae._arrays import Array, zero_filled
from swdae.fitting.model.layout import Sensing, SignalLayout
from swdae.fitting.model.parameters import Parameter
from swdae.fitting.model.plant import Plant, Values
from swdae.fitting.model.ported import PortedPlant, ported_plant
from swdae.fitting.model.splice import is_later, plain_label, spliced
from swdae.flow.laws.table import TangentTable
from swdae.flow.parametric.table import OpenMode, ParameterValues, ParametricTable, Wiring
from swdae.model.driving.inputs import Exosystem
from swdae.model.system import SwitchedSystem

_NUDGE = 1e-5
"""The relative step in a structural value for its derivative. A part is written with twelve digits."""
_LARGE_TABLE = 2**25
"""In bytes. A job has some six models, so a table that is larger is kept only until another one is made."""
_MODELS: "WeakSet[ParametricModel]" = WeakSet()
_LOCK = threading.Lock()
_SAME_RATIO = 1e-9
"""Windings whose factors agree to this share keep their turns ratio, but for rounding."""


def varied_among(parameters: Iterable[Parameter], plant: Plant) -> tuple[str, ...]:
    """Name the values that are uncertain, or that a plant with perfect sensors does not have."""
    return tuple(
        each.name
        for each in parameters
        if each.deviation or (each.name not in plant.stated and each.stated != (each.kind == "gain"))
    )


@dataclass(frozen=True, eq=False)
class ParametricModel:
    """The model's outputs are the `shown` signals, and then the sensors' readings.

    Attributes
    ----------
    varied
        The values that may be other than stated. Those of the plant lead any that follow them.
    sizes
        How large each of the plant's states may be.
    later_plant, later
        The plant from the time at which a fault begins, and the name that a value has from then on if it changes.
    """

    plant: Plant
    sensing: Sensing
    varied: tuple[str, ...]
    sizes: Array
    shown: tuple[str, ...] = ()
    later_plant: Plant | None = None
    later: Mapping[str, str] = field(default_factory=dict)
    _tables: dict[tuple[int, bool], ParametricTable] = field(default_factory=dict, init=False)

    @cached_property
    def moved(self) -> tuple[str, ...]:
        """The varied values, and those that follow them."""
        followers = [other for name in self.varied for other in self.plant.followers(name)]
        return tuple(dict.fromkeys([*self.varied, *followers, *self.later]))

    @cached_property
    def structural(self) -> tuple[str, ...]:
        """The parts that have no port. A port cannot change a transformer's turns ratio."""
        plant, portable = self.plant, set(self.plant.portable)
        for name in self.varied:
            factors = plant.followers(name)
            for group in plant.windings:
                if name != group[0] and np.ptp([factors.get(each, 1.0) for each in group]) > _SAME_RATIO:
                    portable -= set(group)
        return tuple(name for name in self.moved if plant.is_part(name) and name not in portable)

    def _ported(self, plant: Plant, values: Values, fast_as: PortedPlant | None = None) -> PortedPlant:
        structural = {name: values.get(name, plant.stated[name].value) for name in self.structural}
        opened = tuple(name for name in self.moved if plant.is_part(name) and name not in structural)
        return ported_plant(plant, structural, opened, self.sensing.period, self.sensing.instant, fast_as)

    def _open_modes(self, values: Values, fast_as: "_OpenModes | None" = None) -> "_OpenModes":
        earlier = self._ported(self.plant, values, fast_as.earlier if fast_as else None)
        later = (
            self._ported(self.later_plant, values, fast_as.later if fast_as else None) if self.later_plant else earlier
        )
        return _OpenModes(self.layout, earlier, later)

    @cached_property
    def layout(self) -> SignalLayout:
        return SignalLayout(self.plant, self._ported(self.plant, {}), self.sensing, self.shown, self.moved, self.later)

    @cached_property
    def wiring(self) -> Wiring:
        return self.layout.wiring(self.sizes, len(self.structural))

    @property
    def system(self) -> SwitchedSystem:
        """It names the model's states and outputs."""
        return self.wiring.system

    def system_with(self, values: Values) -> SwitchedSystem:
        """Give the plant alone, with these values, for an estimator or an analysis that takes no ports."""
        system = self.plant.system_with(values)
        if self.later_plant is None:
            return system
        later = {**values, **{name: values[other] for name, other in self.later.items()}}
        return spliced(system, self.later_plant.system_with(later))

    @property
    def lane_values(self) -> list[str]:
        """The value of each lane that the modes drive."""
        return [*(lane.value for lane in self.layout.lanes), *self.structural]

    def closure(
        self, values: Values, exosystem: Exosystem, process: Array, input_noise: Array, differentiate: bool
    ) -> tuple[ParameterValues, Array]:
        """Give these values as a table takes them, and the derivative of each lane by its value.

        `process` is the deviation of the noise on each of the plant's states, and `input_noise` on each of its inputs,
        both per root of time.
        """
        gains, derivatives = np.reshape([lane.gain(values) for lane in self.layout.lanes], (-1, 2)).T
        modes, nudged = self._open_modes(values), []
        for name in self.structural * differentiate:
            value = values.get(name, self.plant.stated[name].value)
            step = _NUDGE * (abs(value) or 1.0)
            nudged.append((self._open_modes({**values, name: value + step}, modes), step))
        intensities = zero_filled(process**2, len(self.system.states))
        closure = ParameterValues(modes, nudged, gains.copy(), exosystem, intensities, input_noise**2)
        return closure, np.append(derivatives, np.ones(len(self.structural)))

    def table(self, closure: ParameterValues) -> ParametricTable:
        """Give the table of modes with these values in it. The run that used it last must have ended."""
        key = len(closure.exosystem.generator[0]), bool(closure.process.any() or closure.input_noise.any())
        if table := self._tables.get(key):
            table.update(closure)
            return table
        with _LOCK:
            for model in _MODELS:
                model._drop_large_tables()  # noqa: SLF001
            _MODELS.add(self)
        kind = TangentTable if self.wiring.laws else ParametricTable
        return self._tables.setdefault(key, kind(self.wiring, closure, noisy=key[1]))

    def _drop_large_tables(self) -> None:
        for key, table in list(self._tables.items()):
            if sum(array.nbytes for array in table.ports) > _LARGE_TABLE:
                self._tables.pop(key, None)


@dataclass(frozen=True)
class _OpenModes:
    """Gives the open modes for one choice of the structural values."""

    layout: SignalLayout
    earlier: PortedPlant
    later: PortedPlant

    def __call__(self, label: Hashable) -> OpenMode:
        if is_later(label):
            return self.layout.open_mode(self.later.reduced(plain_label(label)), True)
        return self.layout.open_mode(self.earlier.reduced(label), False)
