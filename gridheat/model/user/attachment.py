"""An extension's rows in the operators' systems: all in one, or for Benders decomposition each on its own side."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from pyomo.core import Constraint, Integers, Suffix
from scipy.sparse import csr_array

from gridheat.algebra.advice import up
from gridheat.algebra.affine import Affine, Limit, Solution
from gridheat.algebra.refusals import refusal
from gridheat.algebra.rows import Rows, priced, variables
from gridheat.algebra.system import EXTENSION, System
from gridheat.arrays import Floats, Ints
from gridheat.errors import Fault, InputError
from gridheat.model.heat.formulation import Formulation
from gridheat.model.user.extension import Extension
from gridheat.model.user.joint_model import POWER_SIDE, JointModel, Source, set_values
from gridheat.model.user.network_quantities import COST, link
from gridheat.model.user.translation import NO_STEP, Row

StageHooks = list[Callable[[Formulation], None]]
FAR = 1e7  # bounds the variables that elastic rows tie to a network
CHANGED = "The extension changed the objective. The cost is its value{}, and 'extension' is what that adds to the rest."


def attach(extension: Extension, hooks: Sequence[StageHooks], shared: System | None) -> None:
    """Write the extension's rows into the ``shared`` system or, for Benders decomposition, into each side's own.

    ``hooks`` holds a list for each network. The functions that tie the extension to each stage are added to it.
    """
    joint = extension.joint
    translation = extension.translation
    home = POWER_SIDE if POWER_SIDE in joint.systems else 0  # takes what is tied to no side
    if shared:
        systems = {home: shared}
        sides = np.full(len(translation.columns), home)
    else:
        systems = joint.systems
        sides = _sides(extension, home)

    def side_of(row: Row) -> int:
        return sides[next(iter(row.terms))] if row.terms else home

    for side, system in systems.items():
        rows = [row for row in translation.rows if side_of(row) == side]
        _Part(extension, system, np.flatnonzero(sides == side).tolist(), rows, side == home).link(hooks)
    if extension.changes_objective:
        turned = " with the sign turned" if extension.sense < 0 else ""
        joint.systems[home].notes.inform("extension", CHANGED.format(turned))
    for side, system in joint.systems.items():
        system.on_read.append(partial(_show, extension, side))
    for side, network_hooks in enumerate(hooks):
        network_hooks.append(partial(_show_when_read, joint, side))


def _show_when_read(joint: JointModel, side: int, network: Formulation) -> None:
    network.on_read.append(partial(joint.show_network, side, network))


def _show(extension: Extension, side: int, solution: Solution) -> None:
    extension.joint.show_units(side, solution)
    for var, source in extension.blocks.values():
        if source.side == side:
            set_values(var.values(), solution.of(var))


def _sides(extension: Extension, home: int) -> Ints:
    """For each column, the operator whose variables it is tied to."""
    translation = extension.translation
    groups = translation.groups()
    first: dict[int, tuple[int, Any]] = {}
    for group, column in zip(groups.tolist(), translation.columns, strict=True):
        if column.variable is None or (place := extension.locate(column.variable)) is None:
            continue
        side, other = first.setdefault(group, (place[0].side, column.variable))
        if side != place[0].side:
            rows = [row for row in translation.rows if row.origin is not None and len(row.terms) > 1]
            tying = [row.origin for row in rows if groups[next(iter(row.terms))] == group]
            cause = (
                f'it ties "{other.name}", which is {_whose(side)}, to "{column.variable.name}", which is '
                f"{_whose(place[0].side)}. In Benders decomposition no operator sees another's variables. "
                'Write a limit for each side, or use method="central".'
            )
            raise refusal(tying[0], cause) if tying else InputError(Fault(cause, "the objective"))
    return np.array([first.get(group, (home,))[0] for group in groups.tolist()], int)


def _whose(side: int) -> str:
    return "the power operator's" if side == POWER_SIDE else f"the operator's of heat network {side + 1}"


class _Part:
    """Some columns of an extension and their rows, as a block of ``system``."""

    def __init__(self, extension: Extension, system: System, numbers: list[int], rows: list[Row], home: bool) -> None:
        self._extension = extension
        self._system = system
        self._rows = rows
        translation = extension.translation
        self._columns = [translation.columns[number] for number in numbers]
        self._at = {number: at for at, number in enumerate(numbers)}
        self._block = block = system.new_block(EXTENSION)
        bounds = np.array([(c.lower, c.upper) for c in self._columns]).reshape(-1, 2, 1)
        block.x = variables(len(numbers), 1, bounds[:, 0], bounds[:, 1])
        for at, column in enumerate(self._columns):
            if column.integer:
                block.x[at, 0].domain = Integers
        block.rows = Rows(self._sums([r.terms for r in rows]), [r.lower for r in rows], [r.upper for r in rows])
        self._add_limits()
        squares = [(self._at[y], self._at[z]) for y, z in translation.squares if y in self._at]
        block.squares = Constraint(squares, rule=lambda b, y, z: b.x[y, 0] ** 2 - b.x[z, 0] <= 0)
        rates = {number: rate for number, rate in translation.objective.items() if number in self._at}
        if rates or (home and translation.constant):
            self._pay(rates, translation.constant * home)
        system.on_read.append(self._show)

    def link(self, hooks: Sequence[StageHooks]) -> None:
        """Tie each column to the cell of the model that it stands for."""
        used: dict[int, tuple[Source, list[int], list[int]]] = {}
        for at, column in enumerate(self._columns):
            if column.variable is not None and (place := self._extension.locate(column.variable)):
                _, cells, columns = used.setdefault(id(place[0]), (place[0], [], []))
                cells.append(place[1])
                columns.append(at)
        for source, cells, columns in used.values():
            stand_ins = Affine.of(self._block.x)[np.array(columns)]
            if source.express:
                self._system.add_rows("linked", source.express(np.array(cells)) - stand_ins, 0, 0)
                continue
            for at in columns:
                self._block.x[at, 0].bounds = (-FAR, FAR) if source.table != COST else (None, None)
            hooks[source.side].append(partial(link, table=source.table, cells=np.array(cells), variables=stand_ins))

    def _sums(self, sums: Sequence[dict[int, float]]) -> Affine:
        starts = np.cumsum([0, *map(len, sums)])
        values = [value for terms in sums for value in terms.values()]
        columns = [self._at[number] for terms in sums for number in terms]
        matrix = csr_array((np.array(values, float), np.array(columns, int), starts), (len(sums), len(self._at)))
        return Affine(np.zeros(len(sums)), [(self._block.x, matrix)])

    def _pay(self, rates: dict[int, float], constant: float) -> None:
        """Each term counts in the step of its variable, so that a rolling run can keep a part. Others are spread."""
        system = self._system
        steps = system.steps
        by_step: list[dict[int, float]] = [{} for _ in range(steps)]
        for number, rate in rates.items():
            step = self._columns[self._at[number]].step
            if step == NO_STEP:
                for step_rates in by_step:
                    step_rates[number] = rate / steps
            else:
                by_step[step][number] = rate
        self._block.paid = paid = variables(1, steps)
        self._block.paid_is = Rows(self._sums(by_step) + constant / steps - Affine.of(paid), 0, 0)
        system.charge(self._block, priced(paid, 1 / system.horizon.step_h), EXTENSION)

    def _add_limits(self) -> None:
        """The user's rows weigh little, so that an infeasible run names them before the study's own limits."""
        horizon = self._system.horizon
        steps = self._system.steps
        groups: dict[tuple[str, bool], int] = {}  # by title, and whether a row lies in one step
        cells, weights = [], []
        for row in self._rows:
            row_steps = {self._columns[self._at[number]].step for number in row.terms} - {NO_STEP}
            group = groups.setdefault((_title(row.origin), len(row_steps) == 1), len(groups))
            cells.append(group * steps + (min(row_steps) if len(row_steps) == 1 else 0))
            weights.append(1e6 if row.origin is None else 0.02 / max(map(abs, row.terms.values()), default=1.0))

        def explain(element: int, when: Ints, violation: Floats) -> Fault:
            title, in_one_step = list(groups)[element]
            side = "above its upper" if violation[0] > 0 else "below its lower"
            cause = f"it lies up to {up(np.abs(violation).max())} {side} bound"
            if in_one_step:
                cause += f" {horizon.describe(when)}"
            return Fault(f"{cause} in the nearest schedule. Loosen it by that much.", title)

        self._block.rows.limit = Limit(explain, np.array(weights), np.array(cells, int))

    def _show(self, solution: Solution) -> None:
        for column, value in zip(self._columns, solution.of(self._block.x).ravel(), strict=True):
            if column.variable is not None and not self._extension.locate(column.variable):
                set_values([column.variable], np.array(round(value) if column.integer else value))
        duals = self._extension.joint.model.component("dual")
        if isinstance(duals, Suffix) and duals.import_enabled():
            for row, dual in zip(self._rows, solution.duals(self._block.rows).tolist(), strict=True):
                if row.origin is not None and row.origin.ctype is Constraint:
                    duals[row.origin] = dual * self._extension.sense


def _title(origin: Any) -> str:
    if origin is None:
        return ""
    name = origin.parent_component().name
    if origin.ctype is Constraint:
        return f'Constraint "{name}"'
    return f'the bounds set on {name} of "{origin.index()[0]}"'
