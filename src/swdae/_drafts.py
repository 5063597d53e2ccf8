"""Who wants to know of folders of drafts, so as to remove them if this process is killed."""

from collections.abc import Callable
from pathlib import Path

listeners: list[Callable[[Path], None]] = []
