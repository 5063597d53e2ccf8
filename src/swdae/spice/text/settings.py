"""NAME=VALUE pairs that remember which of them were read, so that none is passed over in silence."""

from collections.abc import Callable, Collection, Mapping
from fractions import Fraction

from swdae.spice.text.cards import Card


class LineParameters:
    """The pairs of one line. A value is evaluated when it is asked for."""

    def __init__(self, texts: Mapping[str, str], card: Card, evaluate: Callable[[str, Card], Fraction]) -> None:
        self.card, self._texts, self._evaluate = card, dict(texts), evaluate
        self._read: set[str] = set()

    def __contains__(self, key: str) -> bool:
        return key in self._texts

    def __len__(self) -> int:
        return len(self._texts)

    def with_texts(self, texts: Mapping[str, str], card: Card) -> "LineParameters":
        """Give these settings as another line has them, which adds its own."""
        return LineParameters({**self._texts, **texts}, card, self._evaluate)

    def text(self, key: str) -> str | None:
        """Give a value as it was written."""
        self._read.add(key)
        return self._texts.get(key)

    def value(self, *keys: str) -> Fraction | None:
        """Give the value of the first of these spellings that is there."""
        key = next((key for key in keys if key in self._texts), None)
        if key is None:
            return None
        self._read.add(key)
        return self._evaluate(self._texts[key], self.card)

    def get(self, key: str, default: Fraction | int, *other_spellings: str) -> Fraction:
        """Give a value, or its default."""
        value = self.value(key, *other_spellings)
        if value is None:
            return Fraction(default)
        return value

    def unread(self, harmless: Collection[str] = ()) -> list[str]:
        """List the names that nothing asked for, but for those that cannot change a transient."""
        return [key for key in self._texts if key not in self._read and key not in harmless]
