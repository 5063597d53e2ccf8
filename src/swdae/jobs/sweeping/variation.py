"""The user's model as a function of one value."""

from dataclasses import dataclass, replace

from swdae._errors import SwdaeError
from swdae._names import find_name, match_name
from swdae.circuits.gates.braces import filled, names_in_braces
from swdae.circuits.reading import Reading
from swdae.circuits.values import stated_values
from swdae.files.models import Model
from swdae.fitting.model.plant import column_name
from swdae.jobs.user_model import UserModel
from swdae.jobs.values import model_with_values
from swdae.model.given import Timings
from swdae.model.schedules.switching import Switching
from swdae.spice.elements import Netlist


@dataclass(frozen=True, eq=False)
class NetlistVariation:
    """A .param or a part's value. The `gates` that the user gave may use its `name` in braces."""

    base: UserModel
    name: str
    reading: Reading
    gates: Timings
    in_netlist: bool

    @classmethod
    def of(cls, base: UserModel, name: str, reading: Reading, gates: Timings) -> "NetlistVariation":
        """Check the name, and spell it as the netlist does."""
        assert isinstance(base.source, Netlist)
        known = list(stated_values(base.source))
        known += [each for each in base.source.parameters if not find_name(each, known)]
        in_gates = find_name(name, names_in_braces(gates))
        if in_gates and not find_name(name, known):
            return cls(base, name, reading, gates, False)
        return cls(base, match_name(name, known, "part or parameter", "--sweep"), reading, gates, True)

    def model(self, value: float) -> UserModel:
        """Give the model at a value."""
        model = self.base
        if self.in_netlist:
            model = replace(model, source=self.reading.with_values({self.name: value}).netlist())
        return replace(model, own_gates=filled(self.gates, {self.name: value}))


@dataclass(frozen=True, eq=False)
class MatrixVariation:
    """The duration of some `segments` of the model's schedule. With none, a value that --set could give."""

    base: UserModel
    name: str
    segments: tuple[int, ...]

    @classmethod
    def of(cls, base: UserModel, name: str, schedule: Switching | None) -> "MatrixVariation":
        """Find what a name stands for. A mode's name alone means its duration."""
        assert isinstance(base.source, Model)
        system = base.matrices
        meanings: dict[str, tuple[int, ...]] = {}
        if schedule is not None:
            for number, index in enumerate(range(schedule.lead, len(schedule.modes)), 1):
                of_mode = f"duration({schedule.modes[index]})"
                meanings[of_mode] = (*meanings.get(of_mode, ()), index)
                meanings[f"segment({number})"] = (index,)
        meanings |= dict.fromkeys([*base.parameters, *system.inputs, *map(column_name, system.states)], ())
        spelled = find_name(name, meanings) or find_name(f"duration({name})", meanings)
        spelled = spelled or match_name(name, meanings, "duration, input or factor", "--sweep")
        return cls(replace(base, source=replace(base.source, switching=schedule)), spelled, meanings[spelled])

    def model(self, value: float) -> UserModel:
        """Give the model at a value. The other segments keep their durations, so the period follows."""
        source = self.base.source
        assert isinstance(source, Model)
        if not self.segments:
            return replace(self.base, source=model_with_values(source, {self.name: value}, self.base.name))
        if value <= 0:
            raise SwdaeError(f"{self.name} must be positive, not {value:g}.")
        old = source.switching
        assert old is not None
        durations, lead_in = old.durations.copy(), None
        durations[list(self.segments)] = value
        if old.lead:
            lead_in = old.modes[: old.lead], durations[: old.lead]
        new = Switching(old.modes[old.lead :], durations[old.lead :], old.periodic, lead_in=lead_in, start=old.start)
        return replace(self.base, source=replace(source, switching=new))


@dataclass(frozen=True, eq=False)
class FunctionVariation:
    """A value of a `ParametricSystem`."""

    base: UserModel
    name: str

    def model(self, value: float) -> UserModel:
        """Give the model at a value."""
        return self.base.with_values({self.name: value})


@dataclass(frozen=True, eq=False)
class NoVariation:
    """The same model at every value, as when only the triggers move."""

    base: UserModel
    name: str

    def model(self, value: float) -> UserModel:
        """Give the model."""
        return self.base


Variation = NetlistVariation | MatrixVariation | FunctionVariation | NoVariation
