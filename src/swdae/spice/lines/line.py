"""What the readers of all elements' lines share."""

from fractions import Fraction
from typing import Any

from swdae._errors import listing
from swdae.spice.devices import switches as devices
from swdae.spice.elements import Element
from swdae.spice.options import Context
from swdae.spice.scopes import Scope, undefined
from swdae.spice.text.cards import Card
from swdae.spice.text.settings import LineParameters

_RATINGS = {"mfg", "pn", "type", "v", "irms", "ipk", "tol", "pwr", "mtbf", "noisy", "ac", "pperpkg"}


class Line:
    """One element's line in its scope. Its words and settings are used up as they are read, and none may be left."""

    def __init__(self, card: Card, scope: Scope, context: Context) -> None:
        self._card, self._scope, self._context = card, scope, context
        self._kind = card.text[0].upper()
        (name, *self._words), named = card.split()
        self._settings = LineParameters(named, card, scope.parameters.evaluate)
        self._name = scope.prefix + name
        self._model: devices.ModelCard | None = None

    def _read(self) -> list[Element]:
        raise NotImplementedError

    def branches(self) -> list[Element]:
        """Give the element, and any parasitics or diodes that come with it."""
        found = self._read()
        words = [word for word in self._words if word.lower() != "noiseless"]
        if rest := words + [f"{key}=" for key in self._settings.unread(_RATINGS)]:
            raise self._card.error(
                f"{rest[0][:40]} on {self._name} is not supported. Remove it, or model it with further elements."
            )
        if self._model:
            self._report_unread(self._model)
        return found

    def _report_unread(self, model: devices.ModelCard) -> None:
        given = model.settings
        unread = [key.upper() for key in given.unread(devices.CATALOGUE) if (key, given.text(key)) != ("level", "1")]
        if unread:
            self._context.notices.append(
                f"{given.card.place}: {model.name} is a piecewise-linear switch here, with no capacitance or recovery. "
                f"Not modelled: {listing(unread, len(unread))}."
            )

    def _take(self, count: int, form: str) -> list[str]:
        if len(self._words) < count:
            raise self._card.error(f"{self._name} is incomplete. Write it as: {self._kind}name {form}.")
        taken, self._words = self._words[:count], self._words[count:]
        return taken

    def _nodes(self, count: int, form: str) -> list[str]:
        return [self._scope.node(word) for word in self._take(count, form)]

    def _value(self, text: str) -> Fraction:
        return self._scope.parameters.evaluate(text, self._card)

    def _positive(self, key: str) -> Fraction | None:
        value = self._settings.value(key)
        if value is not None and value <= 0:
            raise self._card.error(f"{key}= on {self._name} must be positive.")
        return value

    def _copies(self) -> Fraction:
        return self._positive("m") or Fraction(1)

    def _temperature(self) -> Fraction:
        return self._settings.get("temp", self._context.options.temp + self._settings.get("dtemp", 0))

    def _flag(self, word: str) -> bool:
        present = word in map(str.lower, self._words)
        self._words = [each for each in self._words if each.lower() != word]
        return present

    def _element(self, plus: str, minus: str, **fields: Any) -> Element:
        fields = {"kind": self._kind, "name": self._name, **fields}
        return Element(**fields, plus=plus, minus=minus, place=self._card.place)

    def _missing_model(self, name: str) -> devices.ModelCard:
        raise undefined(self._card, "model", name, self._context.missing_libraries)

    def _take_model(self, form: str, *kinds: str) -> devices.ModelCard:
        name = self._take(1, form)[0]
        self._model = model = self._scope.model(name) or self._missing_model(name)
        if model.kind not in kinds:
            raise self._card.error(
                f"{self._name} needs a model of type {' or '.join(kinds).upper()}, but {name} is {model.kind.upper()}."
            )
        return model
