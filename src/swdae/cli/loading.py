"""Keep the garbage collector from searching the libraries' objects, which takes a fifth of a small command's time."""

import gc


def begin() -> None:
    """Pause the collector while the libraries load."""
    gc.disable()


def end() -> None:
    """Resume a paused collector, for the objects made from now on."""
    if not gc.isenabled():
        gc.freeze()
        gc.enable()
