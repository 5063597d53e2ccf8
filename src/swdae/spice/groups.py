"""Disjoint sets, for nodes that are joined and for windings that are coupled."""

from collections.abc import Iterable

from swdae.spice.elements import GROUND


class Groups:
    """Disjoint sets of names."""

    def __init__(self, pairs: Iterable[tuple[str, str]] = ()) -> None:
        self._parent: dict[str, str] = {}
        for pair in pairs:
            self.join(*pair)

    def root(self, name: str) -> str:
        """Give the name that stands for a name's set. Ground stands for its own."""
        path = []
        while name in self._parent:
            path.append(name)
            name = self._parent[name]
        self._parent.update(dict.fromkeys(path, name))
        return name

    def join(self, first: str, second: str) -> bool:
        """Merge two sets, and say whether they were apart."""
        first, second = self.root(first), self.root(second)
        if first == second:
            return False
        if first == GROUND:
            self._parent[second] = first
        else:
            self._parent[first] = second
        return True
