"""The arrays and records that the interval observer's kernels work on.

`narrow` is n padded to whole lanes. `width` has room for two right-hand sides too: the mismatch in column n, and the
probe's in column n + 1. A channel is numbered output + outputs × (1 + derivative order), with order −1 for samples.
"""

from typing import NamedTuple

from swdae._arrays import Array, Integers
from swdae.flow.exponentials import Flows
from swdae.flow.records import Table


class PoolCounts:
    """How full the pool is, and what its rows showed when the latest window closed."""

    rows: int
    segments: int
    rank: int
    first_design: int  # of the window that is being closed


class PoolSegment:
    """One segment of the open window. The entry after the last marks the window's end."""

    mode: int
    start: float
    first_row: int
    first_sample: int  # the row after its impulses
    folded: int  # how many rows folding has taken away


class RowTag:
    """What goes with a row's coefficients."""

    time: float
    channel: int
    mismatch: float


class Pool(NamedTuple):
    """The open window. A segment's rows are its impulses, in x(tₖ⁻), then its samples, in slow coordinates."""

    counts: PoolCounts
    segments: Table  # of PoolSegment
    rows: Array  # (rows, narrow)
    tags: Table  # (rows,) of RowTag
    sensed: Array  # (outputs, narrow): H exp(J (t − tₖ))


class Solver(NamedTuple):
    """What closing a window works with. Matrices are (n, width) and vectors (width,), unless noted."""

    scales: Array  # the states' natural sizes
    metric: Array  # (n, n): WᵀW
    least_scales: Array  # (channels,): no channel's full scale is taken to be smaller
    weights: Array  # (channels,): in the latest window
    transition: Array  # Φ_p^k
    solutions: Array  # (2, width): ξ_left, and the same for the probe
    correction: Array  # ξ
    probe: Array
    order: Integers  # (n,): the columns in the order of their pivots
    stack: Array  # (rows + segments × n, width): the least-squares problem
    spare_matrices: Array  # (4, n, width)
    spare_vectors: Array  # (2, width)


class LocalSizes:
    """The sizes of one local estimator."""

    coordinates: int
    smooth: int  # those among them that samples show, as opposed to impulses
    rounds: int


class LocalMaps(NamedTuple):
    """Each design's matrices, in the user's units. Design k's X and Y are generators 2k and 2k + 1 of its flows."""

    sizes: Table  # (designs,) of LocalSizes
    into: Array  # (designs, n, width): a state with given local coordinates
    whole: Array  # (designs, n, n): Zₖᵀ
    part: Array  # (designs, n, narrow), transposed
    scales: Array  # (designs, n): the local coordinates' natural sizes


class PlannedSwitch:
    """What happens at one switch."""

    ends_window: int
    first_design: (
        int  # this and `stop_design` delimit the window's part of `WindowPlan.designs`; an empty part means pooling
    )
    stop_design: int
    pooled: int  # set by the kernel
    asks: int  # whether the kernel must return for the estimates of the user's own local estimator


class WindowPlan(NamedTuple):
    """Where a timetable's windows end, and their local estimators."""

    switches: Table  # of PlannedSwitch
    designs: Integers  # each segment's design, or −1 where nothing is measured
    local: LocalMaps
    local_flows: Flows
    samples_per_state: int  # what a local estimate needs
    delay: float
    given: Array  # (designs or 0, n): the leading local coordinates, from the user's own estimator
    estimates: Array  # (designs, n), filled in: a state error that has the estimated local coordinates
    corrections: Array  # (switches, n), filled in: ξ


class SampleArrays(NamedTuple):
    """What was measured on a timetable, and the estimates to fill in."""

    measured: Array  # (samples, outputs)
    impulses: Array  # (switches, orders, outputs)
    states: Array
    outputs: Array
