"""The arrays and records that the filter's and the smoother's kernels work on. `narrow` is n, padded to whole lanes."""

from typing import NamedTuple

import numpy as np

from swdae._arrays import Array
from swdae.flow.parametric.layout import NO_DELAYS, Delays, Marks, Ports, Tangent
from swdae.flow.records import Table

# The kinds of step on the tape.
MEASURED, DIFFUSED, READ = range(3)


class FilterScalars:
    """The filter's running numbers."""

    turn: int  # which of the two `SquareRootCovariance.factors` is U
    likelihood: float  # the log-likelihood is this less log(deviations)
    deviations: float  # a product, so that a logarithm is needed only now and then
    outlier_limit_squared: float


class InnovationSums:
    """Sums over the normalised innovations of one channel in one mode."""

    count: float
    total: float
    squares: float
    products: float  # of each with the one before
    dropped: float


class SquareRootCovariance(NamedTuple):
    """The filter's covariance, its scratch space and its running totals."""

    factors: Array  # (2, narrow, narrow): U and scratch, which take turns
    stack: Array  # (2 narrow, 2 narrow)
    slope: Array  # (narrow,): how a measured value depends on ξ
    noise: Array  # (modes, channels): deviations of the outputs, then each order of their impulses
    sums: Table  # (modes, channels) of InnovationSums
    previous: Array  # (channels,): the latest normalised innovation
    scalars: FilterScalars


class TapeHead:
    """Where the tape stands."""

    length: int
    recording: int  # if zero, steps are only counted


class TapeStep:
    """One step on the tape."""

    kind: int
    row: int  # the sample that was READ
    gain: float  # this and `shrink` are the factors of Potter's update, for a MEASURED value
    shrink: float


class Tape(NamedTuple):
    """The steps that changed ξ, and the samples between them. With no room, nothing is counted."""

    head: TapeHead
    steps: Table  # (room,) of TapeStep
    data: Array  # (room, narrow + max(narrow, outputs), narrow): each step's slope or matrix


class FilterResults(NamedTuple):
    """What the filter fills in, with a row for each sample."""

    states: Array
    outputs: Array
    std: Array
    output_std: Array
    innovations: Array
    innovation_std: Array
    covariances: Array = np.zeros((0, 0, 0))  # (samples or 0, states, states)


class Sensitivities(NamedTuple):
    """What a run of a parametric model carries beside its estimate. An array with no rows is not filled in."""

    ports: Ports
    tangent: Tangent
    delays: Delays
    marks: Marks
    predicted: Array  # (samples, outputs, width): of each output's prediction from the samples before it
    of_impulses: Array  # (switches, orders, outputs, width): the same
    signals: Array  # (rows, leading columns of the readout, width): of the estimate. Samples take the rows in turn.
    taped: Array  # (room on the tape, width): of the gain of each MEASURED step

    @classmethod
    def none(cls, ports: Ports, tangent: Tangent) -> "Sensitivities":
        """Give those of a run that carries none."""
        marks = Marks(np.zeros(0, np.int64), np.zeros((0, 0), np.int64), np.zeros((0, 0)))
        return cls(ports, tangent, NO_DELAYS, marks, *(np.zeros((0,) * axes) for axes in (3, 4, 3, 2)))
