"""The forms in which users give matrices, states, inputs and samples."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol, SupportsFloat

from swdae._arrays import Numbers, Row, Tabular
from swdae.model.sources import Source
from swdae.pencil.rational import Rational


class Sparse(Protocol):
    """A sparse matrix, such as SciPy's."""

    def toarray(self) -> Numbers: ...


MatrixLike = Numbers | Sparse | Rational
"""One of a mode's matrices."""
StateLike = Numbers | Mapping[str, Numbers]
"""A number for each state: in order, or by name."""
Samples = Numbers | Mapping[str, Numbers]
"""Values of the outputs: a column for each, or by name."""
Inputs = SupportsFloat | Tabular | Source | Sequence[Row | Source] | Mapping[str, Numbers | Source]
"""For each input a constant, a source or samples: in order, or by name."""
Deviations = Numbers | Mapping[str, Numbers | None]
"""One for all signals, or one for each. That of a name with None is left open."""
DeviationsByMode = Numbers | Mapping[Any, Deviations | None]
"""The keys are names or modes' labels. `Hashable` would refuse a mapping whose keys are known to be texts."""
