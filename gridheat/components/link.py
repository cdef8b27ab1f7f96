"""DC links."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Any

from networkx.utils import UnionFind

from gridheat.algebra.affine import Solution, Variables
from gridheat.algebra.builder import Builder
from gridheat.components.base import POWER, Component, Terminal
from gridheat.components.production import Production
from gridheat.components.registry import register
from gridheat.schema.fields import Fraction, NonNegative, Varying
from gridheat.schema.power import Branch, Coupler


@register
@dataclass(frozen=True)
class Link(Branch, Component):
    """A DC line, whose flow is chosen. It carries power one way; list two, which then take turns, for both ways."""

    noun, table = "link", "links"
    terminals = (Terminal("from_bus", "p_mw", -1), Terminal("to_bus", "arriving_mw"))
    quantities = (POWER,)
    _: KW_ONLY
    max_p_mw: Annotated[NonNegative, "The most power sent."]
    min_p_mw: Annotated[NonNegative, "The least power sent."] = 0.0
    efficiency: Annotated[Fraction, "Share of the power sent that arrives."] = 1.0
    loss_mw: Annotated[NonNegative, "Constant loss, taken at to_bus."] = 0.0
    cost_per_mwh: Annotated[Varying, "Cost per unit of power sent."] = 0.0

    def faults(self) -> Iterator[str]:
        yield from self._ordered("min_p_mw", "max_p_mw")

    @classmethod
    def build(cls, builder: Builder) -> None:
        """What arrives is efficiency × what is sent − loss_mw."""
        sent = Production(builder).output("p_mw", builder.series("max_p_mw"), builder.series("min_p_mw"))
        builder.pay(sent, builder.series("cost_per_mwh"))
        builder.define("arriving_mw", sent * builder.series("efficiency") - builder.series("loss_mw"))
        _forbid_both_ways(builder, sent)


def _forbid_both_ways(builder: Builder, sent: Variables) -> None:
    """At a negative price, opposite links would burn power. If they do, a binary picks the direction."""
    links = builder.units
    joined = UnionFind()
    for coupler in builder.system.case[Coupler]:
        joined.union(coupler.from_bus, coupler.to_bus)
    by_ends: dict[tuple[Any, Any], list[int]] = {}
    for i, link in enumerate(links):
        by_ends.setdefault((joined[link.from_bus], joined[link.to_bus]), []).append(i)
    unguarded: list[tuple[list[int], list[int]]] = []  # the links from one node to another, and those back
    for ends, there in by_ends.items():
        back = by_ends.get(ends[::-1])
        if back and there < back:
            both_must_run = any(links[i].min_p_mw for i in there) and any(links[i].min_p_mw for i in back)
            if not both_must_run:
                unguarded.append((there, back))

    def check(solution: Solution | None) -> list[Any]:
        burning = list(unguarded)
        if solution is not None:
            runs = solution.of(sent.var) > 1e-7
            burning = [(there, back) for there, back in unguarded if (runs[there].any(0) & runs[back].any(0)).any()]
        if not burning:
            return []
        unguarded[:] = [pair for pair in unguarded if pair not in burning]
        guard = Builder(builder.system, builder.system.new_block("one_way"), burning)
        forward = guard.variables("forward", 0, 1, binary=True)
        cells = []
        for row, (there, back) in enumerate(burning):
            cells += [(row, t, i) for t in range(builder.steps) for i in there + back]

        def rule(row: int, t: int, i: int) -> Any:
            is_open = forward[row, t] if i in burning[row][0] else 1 - forward[row, t]
            return sent[i, t] <= links[i].max_p_mw * is_open

        guard.constraint("way", rule, cells)
        return [guard.block]

    builder.system.checks.append(check)
