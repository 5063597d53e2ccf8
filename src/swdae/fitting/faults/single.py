"""Single faults, and the hypotheses and setups that have one built in."""

import math
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal

from swdae._memo import remember
from swdae.fitting.hypotheses.hypothesis import Hypothesis
from swdae.fitting.hypotheses.setup import Setup
from swdae.fitting.model.parameters import ONSET, Parameter
from swdae.fitting.model.parametric import ParametricModel
from swdae.fitting.model.plant import Plant

LATER_VALUE = "fault(value)"
_ANY_VALUE = 2.0
"""The deviation of a faulty value's logarithm. It reaches well past the next value that the search tried."""
_ONSET_DEVIATION = 0.25
"""In periods. A fault may lie unseen for about this long, until its switch is next used."""
_LEAST_FACTOR, _LEAST_DEVIATIONS = 1.5, 4.0
"""A value is faulty from this factor and this many prior deviations on. Less is a poor part or a poor guess."""


def least_factor(parameter: Parameter) -> float:
    """Give the factor by which a value must be off to count as a fault."""
    return max(_LEAST_FACTOR, math.exp(_LEAST_DEVIATIONS * parameter.deviation))


@dataclass(frozen=True)
class _FarOff(Parameter):
    """A value whose prior is centred on `factor` times the stated one."""

    factor: float = 1.0

    def value(self, score: float) -> float:
        return self.factor * super().value(score)

    def is_outside(self, score: float) -> bool:
        return True


@dataclass(frozen=True, eq=False)
class Fault:
    """An element that is `stuck`, which makes another `plant`, or one whose `parameter` is off by about a `factor`.

    A fault of a probe has no `part`. One that `began` at no time was there before the capture.
    """

    part: str
    plant: Plant
    stuck: Literal["open", "shorted"] | None = None
    parameter: Parameter | None = None
    factor: float = 1.0
    began: float | None = None
    is_of_a_load: bool = False
    _models: dict[tuple[ParametricModel, bool], ParametricModel] = field(default_factory=dict)

    @property
    def is_innocent(self) -> bool:
        """Whether a sound board can show it: as a probe's wrong scale, or a step of its load."""
        return not self.part or (self.is_of_a_load and self.began is not None)

    @property
    def is_of_a_guess(self) -> bool:
        """Whether it is of a value that netlists guess, and that readily stands in for a loss which they lack."""
        return self.parameter is not None and self.parameter.kind in ("parasitic", "Ron")

    @property
    def value_name(self) -> str:
        """The name under which a fit has the faulty value."""
        assert self.parameter is not None
        if self.began is None:
            return self.parameter.name
        return LATER_VALUE

    def built_into(self, sound: Hypothesis) -> Hypothesis:
        """Give the hypothesis with this fault. Scores of zero put the fault at its `factor` and its time."""
        added: list[Parameter] = []
        if each := self.parameter:
            added.append(_FarOff(self.value_name, each.kind, each.stated, _ANY_VALUE, each.unit, factor=self.factor))
        model = remember(self._models, (sound.model, self.began is None), lambda _: self._model(sound.model))
        if self.began is None:
            kept = [each for each in sound.parameters if each.name not in {new.name for new in added}]
            return replace(sound, model=model, parameters=(*kept, *added))
        added.append(Parameter(ONSET, "start", self.began, _ONSET_DEVIATION * sound.timeline.period, "s", False))
        added = [replace(each, kind="start") for each in added]  # like the first state, they are no part's value
        return replace(sound, model=model, parameters=(*sound.parameters, *added))

    def _model(self, sound: ParametricModel) -> ParametricModel:
        if self.began is None:
            return sound if self.plant is sound.plant else replace(sound, plant=self.plant)
        later = {self.parameter.name: LATER_VALUE} if self.parameter else {}
        return replace(sound, varied=(*sound.varied, ONSET), later_plant=self.plant, later=later)

    def built_into_setup(self, sound: Setup) -> Setup:
        """Give the setup whose hypotheses all have this fault."""
        return _FaultySetup(**{each.name: getattr(sound, each.name) for each in fields(sound)}, fault=self)


@dataclass(frozen=True, eq=False)
class _FaultySetup(Setup):
    fault: Fault = field(kw_only=True)

    def hypothesis(self, *arguments: Any, **keywords: Any) -> Hypothesis:
        return self.fault.built_into(super().hypothesis(*arguments, **keywords))
