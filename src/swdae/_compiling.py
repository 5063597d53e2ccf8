"""Who wants to know that a kernel starts to compile, so as to explain the wait. Each is given the kernel's name."""

from collections.abc import Callable

listeners: list[Callable[[str], None]] = []
