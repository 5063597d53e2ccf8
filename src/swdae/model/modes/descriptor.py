"""A mode as the package works on it: its matrices, exact where they were given so, and its structure."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from swdae._arrays import Array
from swdae._errors import SwdaeError, warn
from swdae.model.modes.reduction import Reduction, reduce
from swdae.pencil.modular import modular_pencil
from swdae.pencil.rational import Rational
from swdae.pencil.recognise import precision, rationalise
from swdae.pencil.routes import Structure, find_structure, reduce_exactly
from swdae.pencil.wong import Weierstrass, circuit_form


@dataclass(frozen=True, eq=False)
class Descriptor:
    """The checked matrices of a `Mode`."""

    E: Array
    A: Array
    B: Array
    C: Array
    D: Array
    tolerance: float | None
    fractions: dict[str, Rational]
    """The matrices that were given in fractions, by letter."""

    def matrix(self, name: str) -> Array | Rational:
        """Give a matrix without losing the fractions that it was given in."""
        return self.fractions.get(name, getattr(self, name))

    def rational(self, name: str) -> Rational:
        """Give a matrix in fractions, recognising short decimals among its floats."""
        return self.fractions.get(name) or rationalise(getattr(self, name))

    def is_exact(self, names: str) -> bool:
        """Whether these matrices hold no rounded number."""
        return all(name in self.fractions or not precision(getattr(self, name)) for name in names)

    @cached_property
    def structure(self) -> Structure:
        if self.tolerance is None and self.fractions.keys() & {"E", "A"} and self.is_exact("EA"):
            reduce_pencil = circuit_form if self._algebraic_come_last else reduce_exactly
            return Structure(reduce_pencil(self.rational("E"), self.rational("A")), certain=True)
        return find_structure(self.E, self.A, self.tolerance)

    @property
    def _algebraic_come_last(self) -> bool:
        """Whether the variables are in a circuit's order. Its first states are then the best slow coordinates."""
        is_state = np.count_nonzero(self.E, axis=0) > 0
        return not is_state.all() and bool(is_state[: is_state.sum()].all())

    def form(self, label: str = "This mode") -> Weierstrass:
        """Give the quasi-Weierstrass form, or refuse a pencil that is not regular."""
        fresh = "structure" not in vars(self)
        structure = self.structure
        if structure.form is None and structure.doubt:
            raise SwdaeError(f"{label} cannot be reduced, and its regularity is in doubt: {structure.doubt}")
        if structure.form is None:
            raise SwdaeError(
                f"{label} is not regular: det(sE - A) is zero for every s, so its solutions do not exist or are not "
                "unique. Look for a repeated or missing equation, or a variable that no equation fixes."
            )
        if structure.doubt and (fresh or label != "This mode"):
            warn(f"{label}: {structure.doubt}")
        return structure.form

    def hidden_order(self, outputs: Sequence[int]) -> int:
        """Count the finite poles that these outputs do not show, on the numbers exactly as given."""
        pencil = modular_pencil(self.rational("E"), self.rational("A"))
        if pencil is None:
            raise SwdaeError("This mode is not regular: exactly as given, det(sE - A) is zero for every s.")
        return pencil.hidden_order(self.rational("C")[outputs, :])

    def reduce(self, label: str, size: int) -> Reduction:
        """Reduce the mode, whose leading `size` variables are the states."""
        form = self.form(label)
        if form.exact:
            B, C, D = map(self.rational, "BCD")
        else:
            B, C, D = (getattr(self, name) for name in "BCD")
        return reduce(form, B, C, D, size, self.structure.certain and self.is_exact("C"))
