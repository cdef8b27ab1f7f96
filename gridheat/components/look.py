"""How a kind of unit is drawn. The colours are Okabe and Ito's, which colour-blind readers can tell apart."""

from typing import NamedTuple

BLUE = "#0072b2"
VERMILION = "#d55e00"
GREEN = "#009e73"
PURPLE = "#cc79a7"
ORANGE = "#e69f00"
SKY = "#56b4e9"
YELLOW = "#f0e442"
SLATE = "#4f5a6b"


class Look(NamedTuple):
    """A kind of unit in the report.

    Attributes:
        colour: Of its layer in the dispatch charts, as ``"#rrggbb"``.
        rank: Layers of lower rank lie nearer to the axis. Waste heat has 0, and tanks have 9.
        marker: Its symbol on the map of the grid: ``circle``, ``square``, ``diamond``, ``pentagon``, ``hexagon``,
            ``triangle-up`` or ``triangle-down``.
        on_map: Its colour there, if that differs.
        doing: What it does above zero, and below.
        title: Its row on the console, if that is not its plural.
    """

    colour: str = ORANGE
    rank: float = 5.5
    marker: str = "circle"
    on_map: str = ""
    doing: tuple[str, str] = ("", "drawing")
    title: str = ""
