"""The thresholds of rank decisions, and the sizes at which one method gives way to another.

Unless a line says otherwise, a threshold applies to balanced matrices, whose entries are near one.
"""

import numpy as np

from swdae._arrays import EPS, Array

# The structure of a pencil

RANK = 1e-10
"""A smaller singular value is zero. Rounding reaches about 1e-13, and real parts seldom differ by more than 1e8."""
OTHER_RANKS = (1e-12, 1e-8, 1e-14, 1e-6, 1e-4)
"""Tried in turn, nearest first, if `RANK` does not give the order that exact arithmetic found."""
ROUNDING = 1e-13
"""What a few hundred roundings add up to."""
CANCELLED = 2e-13
"""A sum this far below its terms is their rounding, and is set to zero."""
CLEARLY_NONZERO = 1e-5
"""A singular value above this magnifies rounding to no more than `CLEAR_RESIDUAL`."""
CLEAR_RESIDUAL = 1e-11
"""A form whose blocks decouple this well needs no second opinion."""
PROBABLY_NONZERO = 1e-8
"""The square root of the machine's precision: dividing by a smaller value loses more than half the digits."""
USABLE_RESIDUAL = 1e-7
"""A form whose blocks decouple this well is still better than any sensor."""
WIDE_GAP = 1e4
"""Rounding does not scatter singular values by this factor, so such a gap separates zero from nonzero."""
CONFIRMED_GAP = 1e3
"""The gap that suffices once exact arithmetic has given the same order."""
GRADED = 1e-4
"""Three entries this small multiply to less than `RANK`, so a pencil that has them can pass for singular."""
FIRM = 0.01
"""A pole or coefficient that moves by less than this, relatively, when the last digits change, is no rounding."""
RESIDUE = 8 * EPS
"""An entry this far below the largest may be what a few roundings left of a zero."""
NEGLIGIBLE_ENTRY = 1e-12
"""An entry of a basis whose pivots are one is zero below this, which is ten times `ROUNDING`."""
FREE_SCALE = 1e-9
"""A smaller eigenvalue of the normal equations of balancing, relatively, is a scale that no entry fixes."""

# What the outputs show

UNSEEN = 1e-10
"""An output that shows less of a motion than this does not show it. It matches `RANK`, which made the motions."""
UNSEEN_IN_WINDOW = 1e-11
"""The same across segments, where exact local subspaces leave only the rounding of the exponentials."""
SHADOW = 1e-13
"""The relative error put into a system's shadow: well above rounding, and well below what counts as seen."""
SHADOW_NOISE = 30
"""The shadow's absolute error in units of a matrix's own, which is only an estimate."""
DECAYS = 1e-12
"""A motion must lose this much in a period or a radian. Thousands of roundings do not fake that."""
CONTRACTS = 1 - 1e-9
"""An α must be below this to count as less than one. It is a norm in the user's units, so it is less accurate."""
MILD_GROWTH = 30
"""A period that magnifies the state less than this costs its powers few digits."""
RISKY_GROWTH = 1e4
"""A period that magnifies the state more than this can lift rounding to `UNSEEN_IN_WINDOW`."""
SAME_POLE = 1e-6
"""Poles this close, relatively, are tested together: rounding mixes their eigenvectors by as much as `UNSEEN`."""
INDEPENDENT = 1e-4
"""Eigenvectors with a singular value below this are too nearly parallel to serve as a basis."""
WITNESS = 1e-9
"""A hidden direction is found to about `UNSEEN_IN_WINDOW`, and `MILD_GROWTH` may magnify that when it is followed."""
UNSEEN_IMPULSE = 10 * UNSEEN
"""An impulse's map is a product of more factors than an output's, so it has more rounding."""
PRODUCT_ROUNDING = 1e-14
"""What some tens of roundings leave in a product, relative to its largest entry."""
STRONGLY_SEEN = 1e-3
"""A row this strong is known well enough to project along. A weaker one would add more error than it removes."""
FAINT = 1e-6
"""A direction that shows less than this, relative to a sensor's strongest response, is below any sensor's noise."""
SURVIVES_JUMP = 100
"""A direction survives a jump if this many times the window's tolerance is left. It has that error to begin with."""
MOSTLY_INSIDE = 0.5
"""Projected on a subspace, a direction inside it keeps length one and a stray one next to none. This lies between."""
SURVIVES_LEAD_IN = 1e-8
"""Less than this of a motion after a lead-in is rounding: `UNSEEN_IN_WINDOW`, magnified by a `WORST_SHEAR`."""
RESOLVED = 1e-12
"""A singular value further below the largest than this is within ten times `ROUNDING`, and counts as zero."""
ZERO_POLE = 1e-15
"""A pole this far below the fastest is a few roundings of it, and counts as zero."""
SAME_MULTIPLIER = 1e-6
"""Multipliers of a period this close count as equal. Rounding scatters a double one by about 1e-8."""

# Staircases, whose thresholds follow an estimate of their own error

ABOVE_ERROR = 100
"""A step counts if it is this many times its estimated error, which can be low by the square root of the size."""
ABOVE_NOISE = 1e3
"""The same for a matrix's noise, which is estimated from its largest entry alone."""
ALWAYS_SEEN = 1e-6
"""A step this strong counts whatever the estimate says: the estimate is a worst case, and soon reaches one."""
WEAK_ROW = 1e-4
"""Rows this much weaker than the strongest wait for a later pass, so that their errors do not spoil the others."""
SUSPECT = 1e-5
"""An eigenvector that shows less than this is worth the full Hautus test. A defective one is known no better."""
CLUSTER_REACHES = (0, 1e-10, 1e-6, 1e-3)
"""How far rounding scatters a multiple eigenvalue: not at all, or by about its first, second or fifth root."""
SAME_DIRECTION = 0.999
"""The cosine above which a direction and its shadow agree. Directions that rounding made are unrelated."""
COMPLEX_PAIR = 1e-3
"""The real and imaginary parts of an eigenvector are two directions above this. It is the widest cluster's reach."""
ROW_ERROR = 1e-4
"""The error of the rows that start a staircase, in units of their tolerance, which is set far above it."""

# Time scales

STIFF = 1e-3
"""A staircase loses this factor with each step on slow poles, so poles further below the fastest are split off."""
SCALE_GAP = 8
"""The least ratio between two time scales. It leaves a factor of about three on each side of the border."""
WORST_SHEAR = 1e3
"""A split that needs a larger shear magnifies rounding to `ROUNDING` and beyond, and is not made."""

# Sizes, in states

SMALL = 24
"""Up to here staircases and balancing by logarithms are reliable. Their errors grow with each link of a chain."""
EXACT_DENSE, ARBITRATED_DENSE, EXACT_SPARSE = 64, 32, 200
"""Rational arithmetic is preferred up to here, if `cost.py` allows: on short numbers, rounded ones, and sparse ones."""
SPARSE_ROW = 10
"""A pencil with no more entries than this in an average row is sparse: each part touches only a few others."""
NETWORK_FILL = 0.1
"""A pencil filled less than this was assembled from parts, though some, such as coupled coils, touch many others."""
LARGEST = 2000
"""The most states, inputs or outputs. The work is dense: time grows with the cube and memory with the square."""


def is_sparse(E: Array, A: Array) -> bool:
    """Whether a pencil has at most `SPARSE_ROW` entries in an average row."""
    return bool(np.count_nonzero(E) + np.count_nonzero(A) <= SPARSE_ROW * len(A))


def is_network(E: Array, A: Array) -> bool:
    """Whether a pencil is large and mostly zero, so that a signal may pass through many links on its way."""
    filled = np.count_nonzero(E) + np.count_nonzero(A)
    return len(A) > SMALL and (is_sparse(E, A) or bool(filled < NETWORK_FILL * A.size))
