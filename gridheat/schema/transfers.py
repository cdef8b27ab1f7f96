"""Transfer stations, by which one zone of a heat network feeds another."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Annotated

from gridheat.schema.fields import Named, NodeId, NonNegative, Positive


@dataclass(frozen=True)
class Transfer(Named):
    """To the upper zone it is a substation, and to the lower one a station."""

    node: Annotated[NodeId, "Where it draws from the upper zone."]
    to_node: Annotated[NodeId, "The station of the lower zone that it feeds."]
    _: KW_ONLY
    return_node: Annotated[NodeId | None, "Where it joins the upper return side, if not at node."] = None
    max_flow_kg_s: Annotated[Positive | None, "Flow of its open valve, on the upper side."] = None
    min_differential_bar: Annotated[NonNegative | None, "Overrides the network's."] = None

    def faults(self) -> Iterator[str]:
        if self.node == self.to_node:
            yield f'both ends are at node "{self.node}".'


@dataclass(frozen=True)
class Exchanger(Transfer):
    """A counterflow heat exchanger that feeds a lower zone. The two waters stay apart."""

    noun, table = "exchanger", "exchangers"
    _: KW_ONLY
    kw_per_k: Annotated[Positive, "Its UA: the design heat over the design LMTD."]


@dataclass(frozen=True)
class Shunt(Transfer):
    """A mixing station that feeds a lower zone. It mixes that zone's return into the hotter water."""

    noun, table = "shunt", "shunts"
