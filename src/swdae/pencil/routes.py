"""Choose between exact and floating-point arithmetic, and settle or report doubt about a pencil's structure."""

from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import chain

import numpy as np

from swdae._arrays import EPS, Array
from swdae.pencil import cost, large, thresholds
from swdae.pencil.balance import Scaling, balance, equilibrate
from swdae.pencil.determinant import determinant, firm_degree
from swdae.pencil.modular import modular_pencil
from swdae.pencil.rational import Rational, product
from swdae.pencil.recognise import intended, precision, rationalise
from swdae.pencil.wong import CandidateForm, Weierstrass, exact_form, float_form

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
    if not rounding and _is_modest(E, A, dense=thresholds.EXACT_DENSE) and cost.affords_reduction(E, A):
        return Structure(reduce_exactly(rationalise(E), rationalise(A)), certain=True)
    pencil = np.stack([E, A])
    residue = _residue(pencil)
    if not residue.any():
        return _rounded_structure(E, A, rounding)
    cleaned_E, cleaned_A = pencil * ~residue
    cleaned = _rounded_structure(cleaned_E, cleaned_A, rounding)
    given = _rounded_structure(pencil[0], pencil[1], rounding)
    same_shape = _shape(cleaned) == _shape(given)
    if thresholds.is_network(E, A) and not given.doubt and same_shape:
        return given  # in odd units a real link looks like residue, and no other entry vouches for it
    if cleaned.form is None:
        return given
    if cleaned.doubt or same_shape:
        return cleaned
    largest = np.abs(pencil[residue]).max()
    doubt = (
        f"its index and order depend on entries of up to {largest:.1e}, which look like rounding residue "
        "and were taken as zero. Set them to zero to accept this. "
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
    if structure.form is None:
        return None
    return structure.form.index, structure.form.order


def _rounded_structure(E: Array, A: Array, rounding: float) -> Structure:
    scaling = balance(E, A)
    attempt = float_form(E, A, scaling, thresholds.RANK)
    if _is_clear(attempt, rounding) and not _is_graded(*scaling.apply(E, A)):
        return Structure(attempt.form)
    if len(E) <= thresholds.SMALL:
        return _arbitrate(E, A, scaling, attempt, max(rounding, EPS))
    return _large_structure(E, A, scaling, attempt, rounding)


def _large_structure(E: Array, A: Array, scaling: Scaling, first: CandidateForm, rounding: float) -> Structure:
    """Take the index and order from modular arithmetic, and look for a form that has them."""
    exact = modular_pencil(rationalise(E), rationalise(A))
    if exact is None:
        return Structure(None)
    tried = [first]
    for attempt in large.attempts(E, A):
        if _is_clear(attempt, rounding) and large.agrees(attempt, exact):
            return Structure(attempt.form)
        tried.append(attempt)
    if _is_modest(E, A, dense=thresholds.ARBITRATED_DENSE) and cost.affords_determinant(E, A):
        return _arbitrate(E, A, scaling, first, max(rounding, EPS))
    if not rounding and thresholds.is_sparse(E, A) and cost.affords_reduction(E, A):
        return Structure(reduce_exactly(rationalise(E), rationalise(A)), certain=True)
    decided = [each for each in tried if _has_wide_gap(each, rounding)]
    if forms := [each.form for each in decided if each.form and large.agrees(each, exact)]:
        return Structure(min(forms, key=lambda form: form.noise))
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


def _has_wide_gap(attempt: CandidateForm, rounding: float) -> bool:
    rule = attempt.rule
    least = max(
        thresholds.PROBABLY_NONZERO, thresholds.ABOVE_ERROR * rounding, thresholds.WIDE_GAP * rule.largest_dropped
    )
    return bool(rule.smallest_kept > least and attempt.residual < thresholds.USABLE_RESIDUAL)


def _is_modest(E: Array, A: Array, dense: int) -> bool:
    n = len(E)
    return n <= dense or (n <= thresholds.EXACT_SPARSE and thresholds.is_sparse(E, A))


def _residue(pencil: Array) -> np.ndarray:
    """Mark the entries of [E, A] that are mere rounding residue both as given and after balancing."""

    def below(part: float, values: Array) -> np.ndarray:
        return np.less(np.abs(values), part * np.abs(values).max((1, 2), keepdims=True))

    tiny: np.ndarray = (pencil != 0) & below(thresholds.RESIDUE, pencil)
    tiny[tiny] = [intended(value) in (None, Fraction(value)) for value in pencil[tiny].tolist()]
    if not tiny.any():
        return tiny
    E, A = pencil
    balanced = np.stack(balance(E, A, suspect=tiny).apply(E, A))
    return tiny & below(thresholds.ROUNDING, balanced)


def _is_clear(attempt: CandidateForm, rounding: float) -> bool:
    rule = attempt.rule
    least = max(thresholds.CLEARLY_NONZERO, thresholds.CONFIRMED_GAP * rounding)
    clear_ranks = rule.smallest_kept > least and rule.largest_dropped < thresholds.ROUNDING
    return bool(attempt.form and clear_ranks and attempt.residual < thresholds.CLEAR_RESIDUAL)


def _is_graded(E: Array, A: Array) -> bool:
    """Whether a sparse pencil's entries differ so much that their products can pass for zero."""
    sizes = [np.abs(M[M != 0]) for M in (E, A) if M.any()]
    return not A.all() and any(size.min() < thresholds.GRADED * size.max() for size in sizes)


def _arbitrate(E: Array, A: Array, scaling: Scaling, attempt: CandidateForm, rounding: float) -> Structure:
    """Take the order from the coefficients of det(sE − A) that survive a change in the data's last digits."""
    pencil = rationalise(E), rationalise(A)
    coefficients = determinant(pencil, scaling.rate)
    order = firm_degree(pencil, coefficients, scaling.rate, rounding)
    if order is None:
        return Structure(None)
    if not any(coefficients[order + 1 :]):
        return Structure(_without_false_index(reduce_exactly(*pencil), E))
    retries = (float_form(E, A, scaling, tolerance) for tolerance in thresholds.OTHER_RANKS)
    for other in chain([attempt], retries):
        if other.form is None or other.form.order != order:
            continue
        has_gap = other.rule.smallest_kept > thresholds.CONFIRMED_GAP * other.rule.largest_dropped
        if rounding == EPS and other.residual < thresholds.USABLE_RESIDUAL and has_gap:
            return Structure(other.form)
        return Structure(other.form, doubt=_describe(other))
    return Structure(attempt.form or reduce_exactly(*pencil), doubt=_describe(attempt))


def _without_false_index(form: Weierstrass | None, E: Array) -> Weierstrass | None:
    """Rounding can raise the index and leave the order. It shows in a power of N that cancels down to rounding."""
    if form is None or form.index < 2:
        return form
    S, W = np.asarray(form.S_fast), np.asarray(form.W)
    power, index = product(S, product(E, W)), 1
    while index < form.index and power.any():
        power = product(power, S, product(E, W))
        index += 1
    if index > 1:
        return replace(form, index=index)
    zero = Rational.from_entries(form.N.shape, ())
    return replace(form, index=index, N=zero)


def _describe(attempt: CandidateForm) -> str:
    rule = attempt.rule
    kept, dropped = min(rule.smallest_kept, 1.0), rule.largest_dropped
    accepting = np.sqrt(max(dropped, EPS) * kept)
    dropping = min(10 * kept, 0.1)
    return (
        f"the rounded entries of E and A leave its index and order open. The rank gap runs from {dropped:.1e}, taken "
        f"as zero, to {kept:.1e}, taken as nonzero, and the residual is {attempt.residual:.1e}. Set "
        f"tolerance={accepting:.0e} to accept this or tolerance={dropping:.0e} to "
        "drop more, or give the entries exactly, as integers or fractions."
    )
