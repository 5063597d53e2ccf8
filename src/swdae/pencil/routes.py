"""Choose between exact and floating-point arithmetic, and settle or report doubt about a pencil's structure."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from flint import fmpq

from swdae._arrays import EPS, Array
from swdae.pencil import large, thresholds
from swdae.pencil.balance import Scaling, balance, equilibrate
from swdae.pencil.modular import modular_pencil
from swdae.pencil.rational import Rational, product
from swdae.pencil.recognise import intended, precision, rationalise
from swdae.pencil.wong import Attempt, Weierstrass, exact_form, float_form

_NEARLY_IRREGULAR = (
    "it is regular exactly as given, but within rounding of a pencil that is not. Look for a repeated or missing "
    "equation, or give the entries exactly, as integers or fractions."
)


@dataclass(frozen=True)
class Structure:
    """A pencil's form, or None if it is irregular. With `doubt`, None means only that no form was found."""

    form: Weierstrass | None
    certain: bool = False
    """The data itself is exact, so exact arithmetic on it also gives the right subspaces."""
    doubt: str = ""


def find_structure(E: Array, A: Array, tolerance: float | None = None) -> Structure:
    """Reduce a pencil given in floats. A `tolerance` forces the floating-point route and settles every doubt."""
    if tolerance is not None:
        return _forced_structure(E, A, tolerance)
    rounding = precision(E, A)
    if not rounding and _affordable(E, A, dense=thresholds.EXACT_DENSE):
        return Structure(reduce_exactly(rationalise(E), rationalise(A)), certain=True)
    pencil = np.stack([E, A])
    residue = _residue(pencil)
    if not residue.any():
        return _rounded_structure(E, A, rounding)
    cleaned, given = (_rounded_structure(each[0], each[1], rounding) for each in (pencil * ~residue, pencil))
    if thresholds.is_network(E, A) and not given.doubt and _shape(cleaned) == _shape(given):
        return given  # in odd units a real link looks like residue, and no other entry vouches for it
    if cleaned.form is None or cleaned.doubt or _shape(cleaned) == _shape(given):
        return cleaned if cleaned.form else given
    largest = np.abs(pencil[residue]).max()
    doubt = (
        f"its index and order depend on entries of up to {largest:.1e}, which look like rounding residue "
        "and were taken "
        "as zero. Set them to zero to accept this. "
        "If they are meant, give them exactly, as short decimals or fractions."
    )
    return Structure(cleaned.form, doubt=doubt)


def reduce_exactly(E: Rational, A: Rational) -> Weierstrass | None:
    """Give the exact form, in slow coordinates that survive rounding."""
    if E.shape[0] <= thresholds.SMALL:
        return exact_form(E, A)
    left, right = np.asarray(E), np.asarray(A)
    return exact_form(E, A, equilibrate(left, right, large.typical_rate(left, right)).columns)


def _forced_structure(E: Array, A: Array, tolerance: float) -> Structure:
    form = float_form(E, A, balance(E, A), tolerance).form
    if form is None and modular_pencil(rationalise(E), rationalise(A)):
        doubt = f"it is regular exactly as given, but not with tolerance={tolerance:g}. Lower that, or leave it out."
        return Structure(None, doubt=doubt)
    return Structure(form)


def _shape(structure: Structure) -> tuple[int, int] | None:
    return (structure.form.index, structure.form.order) if structure.form else None


def _rounded_structure(E: Array, A: Array, rounding: float) -> Structure:
    scaling = balance(E, A)
    attempt = float_form(E, A, scaling, thresholds.RANK)
    if _is_clear(attempt, rounding) and not _is_graded(*scaling.apply(E, A)):
        return Structure(attempt.form)
    if len(E) <= thresholds.SMALL:
        return _arbitrate(E, A, scaling, attempt, max(rounding, EPS))
    return _large_structure(E, A, scaling, attempt, rounding)


def _large_structure(E: Array, A: Array, scaling: Scaling, first: Attempt, rounding: float) -> Structure:
    """Take the index and order from modular arithmetic, and look for a form that has them."""
    exact = modular_pencil(rationalise(E), rationalise(A))
    if exact is None:
        return Structure(None)
    tried = [first]
    for attempt in large.attempts(E, A):
        if _is_clear(attempt, rounding) and large.agrees(attempt, exact):
            return Structure(attempt.form)
        tried.append(attempt)
    if _affordable(E, A, dense=thresholds.ARBITRATED_DENSE):
        return _arbitrate(E, A, scaling, first, max(rounding, EPS))
    if not rounding and len(E) <= thresholds.EXACT_LAST_RESORT and thresholds.is_sparse(E, A):
        return Structure(reduce_exactly(rationalise(E), rationalise(A)), certain=True)
    decided = sorted((each for each in tried if _has_wide_gap(each, rounding)), key=lambda each: each.residual)
    for attempt in decided:
        if large.agrees(attempt, exact):
            return Structure(attempt.form)
    if rounding and _has_wide_gap(first, rounding):  # the gap shows what the data meant before it was rounded
        if first.form is not None:
            return Structure(first.form)
        if len(decided) == len(tried) and not any(each.form for each in tried):
            return _nearly_irregular(E, A)
    form = large.spectral_form(E, A, exact)
    if form is None:
        return _nearly_irregular(E, A)
    if form.order == exact.order and rounding <= EPS:
        return Structure(form)
    doubt = (
        f"the rounded entries of E and A leave its index and order open. Exactly as given it has {exact.order} finite "
        f"poles. The {form.order} that do not depend on the last digits were kept, and the rest taken as infinite."
    )
    return Structure(form, doubt=doubt)


def _nearly_irregular(E: Array, A: Array) -> Structure:
    """Leave it in doubt, unless the floats' binary values are irregular where their decimals were not."""
    if modular_pencil(Rational.from_binary(E), Rational.from_binary(A)) is None:
        return Structure(None)
    return Structure(None, doubt=_NEARLY_IRREGULAR)


def _has_wide_gap(attempt: Attempt, rounding: float) -> bool:
    rule = attempt.rule
    least = max(thresholds.PROBABLY_NONZERO, 100 * rounding, thresholds.WIDE_GAP * rule.largest_dropped)
    return bool(rule.smallest_kept > least and attempt.residual < thresholds.USABLE_RESIDUAL)


def _affordable(E: Array, A: Array, dense: int) -> bool:
    n = len(E)
    return n <= dense or (n <= thresholds.EXACT_SPARSE and thresholds.is_sparse(E, A))


def _residue(pencil: Array) -> np.ndarray:
    """Mark the entries of [E, A] that are mere rounding residue both as given and after balancing."""

    def below(part: float, values: Array) -> np.ndarray:
        return np.less(np.abs(values), part * np.abs(values).max((1, 2), keepdims=True))

    tiny: np.ndarray = (pencil != 0) & below(8 * EPS, pencil)
    tiny[tiny] = [intended(value) in (None, Fraction(value)) for value in pencil[tiny].tolist()]
    if not tiny.any():
        return tiny
    return tiny & below(
        thresholds.ROUNDING, np.stack(balance(pencil[0], pencil[1], suspect=tiny).apply(pencil[0], pencil[1]))
    )


def _is_clear(attempt: Attempt, rounding: float) -> bool:
    rule = attempt.rule
    least = max(thresholds.CLEARLY_NONZERO, thresholds.CONFIRMED_GAP * rounding)
    clear_ranks = rule.smallest_kept > least and rule.largest_dropped < thresholds.ROUNDING
    return bool(attempt.form and clear_ranks and attempt.residual < thresholds.CLEAR_RESIDUAL)


def _is_graded(E: Array, A: Array) -> bool:
    """Whether a sparse pencil's entries differ so much that their products can pass for zero."""
    sizes = [np.abs(M[M != 0]) for M in (E, A) if M.any()]
    return not A.all() and any(size.min() < thresholds.GRADED * size.max() for size in sizes)


def _arbitrate(E: Array, A: Array, scaling: Scaling, attempt: Attempt, rounding: float) -> Structure:
    """Take the order from the coefficients of det(sE − A) that survive a change in the data's last digits."""
    pencil = rationalise(E), rationalise(A)
    coefficients = _determinant(pencil, scaling.rate)
    jitter = [_determinant(_jittered(pencil, 4 * rounding, seed), scaling.rate) for seed in (1, 2)]
    change = [max(abs(other[k] / c - 1) for other in jitter) if c else None for k, c in enumerate(coefficients)]
    firm = [
        k for k, ratio in enumerate(change) if ratio is not None and ratio < fmpq(*thresholds.FIRM.as_integer_ratio())
    ]
    if not firm:
        return Structure(None)
    order = firm[-1]
    if not any(coefficients[order + 1 :]):
        return Structure(_without_false_index(reduce_exactly(*pencil), E))
    for tolerance in (None, *thresholds.OTHER_RANKS):
        other = attempt if tolerance is None else float_form(E, A, scaling, tolerance)
        if other.form is not None and other.form.order == order:
            rule = other.rule
            has_gap = rule.smallest_kept > thresholds.CONFIRMED_GAP * rule.largest_dropped
            trusted = rounding == EPS and other.residual < thresholds.USABLE_RESIDUAL and has_gap
            return Structure(other.form, doubt="" if trusted else _describe(other))
    return Structure(attempt.form or reduce_exactly(*pencil), doubt=_describe(attempt))


def _without_false_index(form: Weierstrass | None, E: Array) -> Weierstrass | None:
    """Rounding can raise the index and leave the order. It shows in a power of N that cancels down to rounding."""
    if form is None or form.index < 2:
        return form
    S, W = np.asarray(form.S_fast), np.asarray(form.W)
    power, index = product(S, product(E, W)), 1
    while index < form.index and power.any():
        power, index = product(power, S, product(E, W)), index + 1
    return replace(form, index=index, N=form.N if index > 1 else Rational.from_entries(form.N.shape, ()))


def _determinant(pencil: Sequence[Rational], rate: float) -> list[fmpq]:
    """Give the coefficients of det(sE − A), from the constant term up."""
    E, A = pencil
    n = E.shape[0]
    for trial in range(1, 4):
        shift = fmpq(*rate.as_integer_ratio()) * fmpq(7 * trial + 4, 97)
        shifted = E.matrix * shift - A.matrix
        if value := shifted.det():
            # det(sE − A) = det(shifted) det(I + (s − shift) shifted⁻¹ E)
            around_shift = (-shifted.solve(E.matrix)).charpoly()
            polynomial = type(around_shift)
            found = (polynomial(around_shift.coeffs()[::-1])(polynomial([-shift, 1])) * value).coeffs()
            return [*found, *[fmpq(0)] * (n + 1 - len(found))]
    return [fmpq(0)] * (n + 1)


def _jittered(pencil: tuple[Rational, Rational], size: float, seed: int) -> list[Rational]:
    """Perturb each entry relatively. Equal magnitudes stay equal, as they do when data is rounded."""
    random = np.random.default_rng(seed)
    step = Fraction(size).limit_denominator(10**18) / 16
    factors: dict[Fraction, Fraction] = {}
    changed = []
    for matrix in pencil:
        entries = matrix.entries()
        for _, _, value in entries:
            factors.setdefault(abs(value), 1 + step * int(random.integers(-16, 17)))
        changed.append(Rational.from_entries(matrix.shape, ((i, j, v * factors[abs(v)]) for i, j, v in entries)))
    return changed


def _describe(attempt: Attempt) -> str:
    rule = attempt.rule
    kept, dropped = min(rule.smallest_kept, 1.0), rule.largest_dropped
    return (
        f"the rounded entries of E and A leave its index and order open. The rank gap runs from {dropped:.1e}, taken "
        f"as zero, to {kept:.1e}, taken as nonzero, and the residual is {attempt.residual:.1e}. Set "
        f"tolerance={np.sqrt(max(dropped, EPS) * kept):.0e} to accept this or tolerance={min(10 * kept, 0.1):.0e} to "
        "drop more, or give the entries exactly, as integers or fractions."
    )
