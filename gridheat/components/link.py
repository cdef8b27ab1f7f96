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
    terminals, quantities = (Terminal("from_bus", "p_mw", -1), Terminal("to_bus", "arriving_mw")), (POWER,)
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
    """When power is worth less than nothing, opposite links would burn it. If they do, a binary picks the way."""
    links, joined = builder.units, UnionFind()
    for coupler in builder.system.case[Coupler]:
        joined.union(coupler.from_bus, coupler.to_bus)
    by_ends: dict[tuple[Any, Any], list[int]] = {}
    for i, link in enumerate(links):
        by_ends.setdefault((joined[link.from_bus], joined[link.to_bus]), []).append(i)
    waiting = [
        (own, other)
        for ends, own in by_ends.items()
        if (other := by_ends.get(ends[::-1]))
        and own < other
        and not all(any(links[i].min_p_mw for i in way) for way in (own, other))
    ]

    def check(solution: Solution | None) -> list[Any]:
        runs = None if solution is None else solution.of(sent.var) > 1e-7
        caught = [ways for ways in waiting if runs is None or (runs[ways[0]].any(0) & runs[ways[1]].any(0)).any()]
        if not caught:
            return []
        waiting[:] = [ways for ways in waiting if ways not in caught]
        guard = Builder(builder.system, builder.system.new_block("one_way"), caught)
        forward = guard.variables("forward", 0, 1, binary=True)
        cells = [(r, t, i) for r, (own, other) in enumerate(caught) for t in range(builder.steps) for i in own + other]

        def rule(r: int, t: int, i: int) -> Any:
            return sent[i, t] <= links[i].max_p_mw * (forward[r, t] if i in caught[r][0] else 1 - forward[r, t])

        guard.constraint("way", rule, cells)
        return [guard.block]

    builder.system.checks.append(check)
