"""A simulated oscilloscope, with the faults of a real one."""

from dataclasses import dataclass

import numpy as np
import scipy.signal

from swdae._arrays import Array

_LEVELS = 256
_MEMORY = 0.7
"""How much of one sample's noise the next still has."""
_RINGING_HERTZ, _RINGING_SECONDS = 8e6, 0.2e-6


@dataclass(frozen=True)
class Channel:
    """A probe on an 8-bit channel. `span` is the screen's height, and `ringing` the height of what an edge adds."""

    span: float
    gain: float = 1.0
    offset: float = 0.0
    ringing: float = 0.0

    def record(self, time: Array, signal: Array, edges: Array, random: np.random.Generator) -> Array:
        """Give what the scope saves of a signal."""
        step = self.span / _LEVELS
        white = random.normal(0.0, 0.6 * step * np.sqrt(1 - _MEMORY**2), len(time))
        noise = scipy.signal.lfilter([1.0], [1.0, -_MEMORY], white)
        since = time - np.append(time[0] - 1.0, edges)[np.searchsorted(edges, time)]
        ringing = self.ringing * np.exp(-since / _RINGING_SECONDS) * np.cos(2 * np.pi * _RINGING_HERTZ * since)
        return step * np.round((self.gain * signal + self.offset + noise + ringing) / step)
