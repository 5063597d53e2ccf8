"""The netlist's line for one part."""

import re

from swdae.spice.schematics.nets import Nets
from swdae.spice.schematics.sheets import PlacedSymbol
from swdae.spice.schematics.stock import Symbol

_AFTER_NODES = ("spicemodel", "value", "value2", "spiceline", "spiceline2")
_LIBRARY = re.compile(r".*\.(sub|lib|mod|cir|txt|inc|ckt|sp|spi|net)", re.IGNORECASE)
_LOGIC_PINS = 8
_PINS_WITHOUT_BULK = 3


class PartLine:
    """A part, whose own attributes replace those of its symbol."""

    def __init__(self, part: PlacedSymbol, symbol: Symbol) -> None:
        if not part.name:
            raise part.error("this part has no name. Give it one in LTspice.")
        if re.search(r"[\[<]\d+:\d+[\]>]", part.name):
            raise part.error("arrays of parts are not supported. Place each one.")
        self.part, self.symbol = part, symbol
        self._attributes = {**symbol.attributes, **part.attributes}
        self.letter = self._attributes.get("prefix", "")[:1].upper()
        if self.letter and not self.letter.isalpha():
            raise part.error(f"its prefix must be the letter of a SPICE element, not {self.letter!r}.")
        self.library = self._attributes.get("modelfile", "")
        model = self._attributes.get("spicemodel", "")
        if self.letter == "X" and _LIBRARY.fullmatch(model):
            # Such a symbol names its library here, and shows a Value that its Value2 replaces in the netlist.
            self.library = self.library or model
            del self._attributes["spicemodel"]
            if self._attributes.get("value2") and "=" not in self._attributes["value2"].split()[0]:
                self._attributes.pop("value", None)

    @property
    def polarity(self) -> str:
        """A MOSFET's channel, n or p, if its symbol shows it."""
        return {"MN": "n", "MP": "p"}.get(self._attributes.get("prefix", "").upper(), "")

    @property
    def is_block(self) -> bool:
        """Whether the part stands for a schematic: it has no prefix, or it is an X that names no subcircuit."""
        words = self._values().replace("=", " = ").split()
        names_nothing = not words or words[0].lower() == "params:" or words[1:2] == ["="]
        return not self.letter or (self.letter == "X" and names_nothing)

    @property
    def model(self) -> str:
        """The first word after the nodes."""
        return "".join(self._values().split()[:1])

    def element(self, nets: Nets) -> str:
        """Write the part as an element, or as an instance of a library's subcircuit."""
        name = self.part.name
        if self.letter == "X":
            name = f"X{name}"
        elif name[0].upper() != self.letter:
            name = f"{self.letter}§{name}"
        return " ".join([name, *self._nodes(nets), self._values()])

    def instance(self, nets: Nets, subcircuit: str) -> str:
        """Write the part as an instance of a sub-schematic."""
        written = (self._attributes.get(name, "") for name in _AFTER_NODES)
        parameters = [re.sub(r"(?i)\bparams:", "", text).strip() for text in written if "=" in text]
        if parameters:
            parameters.insert(0, "params:")
        return " ".join([f"X{self.part.name}", *self._nodes(nets), subcircuit, *parameters])

    def _values(self) -> str:
        return " ".join(filter(None, map(self._attributes.get, _AFTER_NODES)))

    def _nodes(self, nets: Nets) -> list[str]:
        points = {pin.order: self.part.placed(pin.offset) for pin in self.symbol.pins}
        if self.letter == "A":  # An open pin goes to the common one, and that to ground.
            used = {order: nets.node(point) for order, point in points.items() if not nets.is_open(point)}
            return [used.get(order, used.get(_LOGIC_PINS, "0")) for order in range(1, _LOGIC_PINS + 1)]
        nodes = [nets.node(point) for point in points.values()]
        if len(nodes) == _PINS_WITHOUT_BULK:
            nodes += {"M": [nodes[-1]], "Q": ["0"]}.get(self.letter, [])
        return nodes
