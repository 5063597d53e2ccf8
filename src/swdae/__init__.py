"""State estimation for switched linear differential-algebraic systems."""

from swdae._errors import SwdaeError, SwdaeWarning

__all__ = ["SwdaeError", "SwdaeWarning"]
