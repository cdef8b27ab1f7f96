"""Reserve that is sold."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gridheat.algebra.advice import up
from gridheat.algebra.affine import Affine, Limit, Solution, Variables
from gridheat.algebra.builder import Builder
from gridheat.arrays import Bools, Floats, Ints, cells_of, column
from gridheat.components.base import ROUNDING, Component, Contract, Quantity
from gridheat.components.fixed import refuse, schedule
from gridheat.components.lots import in_lots
from gridheat.components.registry import register
from gridheat.errors import Fault, suggest
from gridheat.schema.case import Case
from gridheat.schema.horizon import Horizon
from gridheat.schema.reserve import DIRECTIONS, ReserveTerms
from gridheat.tables.steps import nanoseconds
from gridheat.tables.times import HOUR

OFFER = Quantity("mw", "MW")
SHORTFALL = Quantity("shortfall_mw", "MW")


@register
@dataclass(frozen=True)
class ReserveProduct(ReserveTerms, Contract):
    """Power that is held ready for the grid operator, at a price. Its activation is not modelled."""

    noun, table = "reserve product", "reserve_products"
    quantities = (OFFER, SHORTFALL)

    def faults_in(self, case: Case) -> Iterator[str]:
        able = {vars(unit)["name"]: vars(unit) for unit in case.every(Component) if hasattr(unit, "holds_reserve")}
        for name in self.units or ():
            if name not in able:
                kinds = "generator, CHP, battery, electric boiler or heat pump"
                yield f'units names "{name}", but there is no such {kinds}.{suggest(name, able)}'
        if self.units is None and not any(unit["holds_reserve"] for unit in able.values()):
            yield "no unit holds reserve. Name some in its units, or give them holds_reserve = true."
        horizon = case.horizon
        if self.block_h and horizon.steps > 1:
            steps = self.block_h / horizon.step_h
            past = _clock_ns(horizon)[0] % round(horizon.step_h * HOUR.value)  # by how far the steps are off the clock
            if abs(steps - round(steps)) > 1e-6 or past:
                fits = "a whole number of" if not past else "able to begin with one of the"
                yield f"block_h is {self.block_h:g}, but must be {fits} steps of {60 * horizon.step_h:g} minutes."

    @classmethod
    def build(cls, builder: Builder) -> None:
        """An offer is what the units hold for it. It is the same throughout a block, and none in a part of one."""
        fixed = schedule(builder, OFFER.name)
        refuse(builder, fixed < 0, lambda i, t: f"fixed_mw is {fixed[i, t]:g} {{}}, but an offer is never negative.")
        blocks = np.array([_blocks(builder.system.horizon, product.block_h) for product in builder.units])
        numbers = blocks[:, :-1]
        whole = (numbers > 0) & (numbers != blocks[:, -1:])  # the block begins and ends within the horizon
        is_won = np.array([np.isin(row, row[known]) for row, known in zip(numbers, ~np.isnan(fixed), strict=True)])
        settled_mw = np.where(is_won | whole, fixed, builder.series("initial_mw") * (numbers == 0))  # NaN if free
        is_open = whole & ~is_won
        continues = np.diff(numbers, prepend=-1) == 0  # the step is not the first of its block
        prices = builder.series("price_per_mw_h")
        block_pays = np.array([np.bincount(row, price)[row] > 0 for row, price in zip(numbers, prices, strict=True)])
        most = np.where(is_open, builder.series("max_mw"), np.inf)
        if not builder.system.case.scenario:
            most[is_open & ~block_pays] = 0
        upper = np.where(np.isnan(settled_mw), most, settled_mw)
        offer = builder.variables(OFFER.name, np.nan_to_num(settled_mw), upper)
        cells = np.flatnonzero(continues & np.isnan(settled_mw + np.roll(settled_mw, 1, axis=1)))
        builder.rows("same_in_block", offer[cells] - offer[cells - 1], 0, 0)
        shortfall = _shortfall(builder, np.nan_to_num(settled_mw))
        backed_mw = np.minimum(_back(builder, offer - shortfall), most)
        in_lots(builder, offer, is_open & ~continues, 0, backed_mw)
        _keep_least(builder, offer, is_open & ~continues, backed_mw)
        builder.pay(offer, -prices)
        builder.define(OFFER.name, offer)
        if (~whole & ~is_won).any() and builder.system.horizon.follows != "window":
            text = "No reserve is offered in a block of which the period holds only a part. Blocks count from midnight."
            builder.system.notes.inform("block_cut_off", text)


def _clock_ns(horizon: Horizon) -> Ints:
    """The wall clock at the start of each step, and at the end of the last."""
    return nanoseconds(horizon.times.insert(horizon.steps, horizon.end).tz_localize(None))


def block_numbers(horizon: Horizon, block_h: float | None) -> Ints:
    """The number of each step's block."""
    return _blocks(horizon, block_h)[:-1]


def _blocks(horizon: Horizon, block_h: float | None) -> Ints:
    """The number of each step's block, and then that of the next step's. One that began earlier has the number 0."""
    if block_h is None:
        return np.arange(1, horizon.steps + 2)
    number, past = np.divmod(_clock_ns(horizon), round(block_h * HOUR.value))
    return np.cumsum((past == 0) | (np.diff(number, prepend=number[0]) != 0))


def _shortfall(builder: Builder, won_mw: Floats) -> Affine | float:
    rates = column(product.shortfall_cost_per_mw_h or 0 for product in builder.units)
    if not len(rows := np.flatnonzero((rates * won_mw).any(axis=1))):
        return 0.0
    system = builder.system
    short = builder.variables(SHORTFALL.name, 0, won_mw * (rates > 0))
    builder.pay(short, rates)
    builder.define(SHORTFALL.name, short[cells_of(rows, builder.steps)], [builder.units[i] for i in rows.tolist()])

    def warn(solution: Solution) -> None:
        for product, mw in zip(builder.units, solution.of(short.var), strict=True):
            if len(steps := np.flatnonzero(mw > ROUNDING)):
                text = f'Up to {up(mw.max())} MW of "{product.name}" is not backed {system.horizon.describe(steps)}.'
                system.notes.warn("reserve_short", f"{text} Tell the grid operator, or buy it from others.")

    system.on_read.append(warn)
    return short


def _back(builder: Builder, offer: Affine) -> Floats:
    """Each direction of an offer is what the units hold for it. Gives the most that they could."""
    system = builder.system
    most = np.full((len(builder.units), builder.steps), np.inf)
    for i, product in enumerate(builder.units):
        for direction in DIRECTIONS:
            if product.direction not in (direction, "both"):
                continue
            held = Affine(np.zeros(builder.steps))
            for reserved in system.reserves:
                if reserved.product == product.name and reserved.direction == direction:
                    held += reserved.mw.total(builder.steps)
            most[i] = np.minimum(most[i], held.bounds()[1])

            def explain(i: int, steps: Ints, violation: Floats, direction: str = direction) -> Fault:
                cause = (
                    f"its units lack up to {up(np.abs(violation).max())} MW of the {direction}ward reserve that is sold"
                )
                advice = "Let more units serve it, lower fixed_mw, or set shortfall_cost_per_mw_h."
                return system.case.fault(builder.units[i], f"{cause} {system.horizon.describe(steps)}. {advice}")

            limit = Limit(explain, 0.3, i * builder.steps + np.arange(builder.steps))
            builder.rows(f"backed_{i}_{direction}", held - offer.element(i, builder.steps), 0, 0, limit)
    return most


def _keep_least(builder: Builder, offer: Variables, chosen: Bools, most: Floats) -> None:
    """An offer is either 0 or at least ``min_mw``. That takes a binary, unless whole lots already ensure it."""
    least = builder.series("min_mw")
    chosen = chosen & (least > column(product.lot_mw or 0 for product in builder.units))
    refuse(builder, chosen & np.isinf(most), lambda *_: "a unit that serves it has no limit, so min_mw needs a max_mw.")
    if len(cells := np.flatnonzero(chosen)):
        offered = builder.variables("offered", 0, chosen * 1.0, binary=True)[cells]
        builder.rows("at_least", offer[cells] - offered * least.flat[cells], 0, np.inf)
        builder.rows("at_most", offer[cells] - offered * most.flat[cells], -np.inf, 0)
