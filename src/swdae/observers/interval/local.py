"""Local estimators: each turns one segment's output mismatch into an estimate of z_diff (`ass:hat_zk`).

The paper's observers need the output between the samples too. They get the solution of z' = S z, y = R z that fits the
samples best, and are then integrated exactly. On exact data they thus match the paper at any sampling rate.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from swdae._arrays import Array, Numbers, freeze_fields, real_array, real_number, whole_number
from swdae._errors import SwdaeError
from swdae.analysis.intervals.gains import LocalErrorMap, LocalSystem
from swdae.analysis.intervals.interval import LocalSpaces, local_spaces


@dataclass(frozen=True, eq=False)
class _Injection:
    gain: Numbers | Mapping[Any, Numbers] | None = None
    accuracy: float | None = None

    def __post_init__(self) -> None:
        if self.gain is not None and self.accuracy is not None:
            raise SwdaeError("Give a gain or an accuracy, not both.")
        if self.accuracy is not None and not 0 < real_number(self.accuracy, "accuracy") < 1:
            raise SwdaeError(f"accuracy must lie between 0 and 1, not {self.accuracy:g}.")
        if isinstance(self.gain, Mapping):
            freeze_fields(
                self, gain={k: np.array(real_array(v, f"The gain of mode {k!r}")) for k, v in self.gain.items()}
            )
        elif self.gain is not None:
            freeze_fields(self, gain=np.array(real_array(self.gain, "gain")))

    def _rounds(self) -> int:
        """Zero stands for a forward pass alone."""
        return 0

    def needs_budget(self) -> bool:
        """Whether the accuracy is left to the window's budget."""
        return self.gain is None and self.accuracy is None

    def design(self, local: LocalSystem, mode: Hashable, durations: list[float], budget: float) -> LocalErrorMap:
        """Give what this estimator misses of z in segments of these durations."""
        rounds = self._rounds()
        if self.gain is None:
            forward, backward = local.design(self.accuracy or budget, durations, rounds) or (None, None)
            return local.miss(forward, backward, rounds or 1)
        gain = self._given(local, mode)
        if rounds:
            return local.miss(gain, gain, rounds)
        return local.miss(gain, None, 1)

    def _given(self, local: LocalSystem, mode: Hashable) -> Array | None:
        if not len(local.S):
            return None
        given = self.gain
        if isinstance(given, Mapping):
            if mode not in given:
                raise SwdaeError(f"There is no gain for mode {mode!r}, whose outputs show part of the state.")
            given = given[mode]
        gain = np.asarray(given)
        if gain.ndim == 0:
            return local.from_scalar(float(gain))
        shape = (len(local.coordinates.scales), len(local.R))
        if gain.shape != shape and not (gain.shape == shape[:1] and shape[1] == 1):
            raise SwdaeError(
                f"The gain of mode {mode!r} has shape {gain.shape}, but must be a number or have shape {shape}."
            )
        return local.from_state_gain(gain.reshape(shape))


@dataclass(frozen=True, eq=False)
class Luenberger(_Injection):
    """ẑ' = S ẑ + L (y − R ẑ) from ẑ = 0, taken back to the segment's start (`eq:hatzkdiff`).

    Parameters
    ----------
    gain
        A number, a matrix of shape (n, p) in the state's coordinates, or either for each mode by name.
    accuracy
        Design L so that |ẑ − z| ≤ accuracy × |z|. With neither, the accuracy comes from the window's budget.
    """


@dataclass(frozen=True, eq=False)
class BackAndForth(_Injection):
    """Observers that run forward and backward over the segment in turn, each starting where the other ended.

    Several `rounds` reach an accuracy with lower gains than `Luenberger`, whose parameters it shares. A given gain
    serves both directions. See Shim, Tanwani and Ping, *Back-and-forth operation of state observers and norm
    estimation of estimation error*.
    """

    rounds: int = 3

    def __post_init__(self) -> None:
        super().__post_init__()
        whole_number(self.rounds, "rounds", 1)

    def _rounds(self) -> int:
        return self.rounds


@dataclass(frozen=True)
class LeastSquares:
    """The z that fits the segment's samples best. On exact data it is exact."""

    def needs_budget(self) -> bool:
        """Whether the accuracy is left to the window's budget."""
        return False

    def design(self, local: LocalSystem, mode: Hashable, durations: list[float], budget: float) -> LocalErrorMap:
        """Give what this estimator misses of z in segments of these durations."""
        return local.miss(None)


@dataclass(frozen=True)
class OwnEstimator(LeastSquares):
    """A local estimator of your own. The part z_imp is still read from the impulses.

    Parameters
    ----------
    function
        ``function(time, mismatch, spaces)`` gives the estimate of z_diff at a segment's start. `time` counts from
        there, `mismatch` is ŷ − y with a row for each time, and `spaces` has the segment's S and R.
    accuracy
        Its ε, for `IntervalObserver.certify`.
    """

    function: Callable[[Array, Array, LocalSpaces], Numbers]
    accuracy: float | None = None

    def estimate(self, local: LocalSystem, time: Array, mismatch: Array) -> Array:
        """Give the function's estimate in the local system's own coordinates."""
        spaces = local_spaces(local.coordinates, local.mode)
        found = np.ravel(real_array(self.function(time, mismatch, spaces), "The local estimate"))
        if len(found) != local.smooth:
            raise SwdaeError(
                f"The local estimate in mode {local.mode!r} has {len(found)} entries, but z_diff has {local.smooth}."
            )
        return local.rows[: local.smooth] / local.coordinates.scales @ spaces.smooth @ found


LocalEstimator = Luenberger | BackAndForth | LeastSquares | OwnEstimator
