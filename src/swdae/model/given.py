"""The forms in which users give matrices, states, inputs and samples."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol, SupportsFloat

from swdae._arrays import Array, Numbers, Row, Tabular
from swdae.model.driving.sources import PiecewiseLinear, Source
from swdae.pencil.rational import Rational


class Sparse(Protocol):
    """A sparse matrix, such as SciPy's."""

    def toarray(self) -> Numbers: ...


class StateSpace(Protocol):
    """A model such as python-control's or SciPy's."""

    @property
    def A(self) -> Array: ...
    @property
    def B(self) -> Array: ...
    @property
    def C(self) -> Array: ...
    @property
    def D(self) -> Array: ...


MatrixLike = Numbers | Sparse | Rational
"""One of a mode's matrices."""
StateLike = Numbers | Mapping[str, Numbers]
"""A number for each state: in order, or by name."""
Samples = Numbers | Mapping[str, Numbers]
"""Values of the outputs: a column for each, or by name."""
Waveform = Source | Callable[[float], float]
Inputs = SupportsFloat | Tabular | Waveform | Sequence[Row | Waveform] | Mapping[str, Numbers | Waveform]
"""For each input a constant, a source or samples: in order, or by name."""
Timings = Mapping[str, str | bool | PiecewiseLinear]
"""Of gates: by switch or gate source, as in `read_netlist`."""
Deviations = Numbers | Mapping[str, Numbers | None]
"""One for all signals, or one for each. That of a name with None is left open."""
DeviationsByMode = Numbers | Mapping[Any, Deviations | None]
"""The keys are names or modes' labels. `Hashable` would refuse a mapping whose keys are known to be texts."""
