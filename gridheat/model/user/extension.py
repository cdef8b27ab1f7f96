"""Calls a user's ``extend``, and reads what it has added to the model or changed in it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from pyomo.core import Block, Component, Constraint, Objective, Reals, Var
from pyomo.core.expr import ExpressionType

from gridheat.algebra.affine import Affine
from gridheat.algebra.refusals import refuse_unknown_kinds
from gridheat.errors import InputError, suggest
from gridheat.model.user.joint_model import JointModel, Source
from gridheat.model.user.network_quantities import COST
from gridheat.model.user.translation import NO_STEP, Translation

Extend = Callable[[Any], object]


class Extension:
    """``translation`` holds the user's rows, and what the objective adds to the study's own costs.

    Changes to gridheat's own blocks stay there, and the loader honours them.
    """

    def __init__(self, joint: JointModel, extend: Extend) -> None:
        self.joint = joint
        model = joint.model
        built_in = {id(component): component for component in model.component_objects()}
        self.blocks = {
            id(var): (var, Source(side, var.name, [], Affine.of(var).__getitem__))
            for side, system in joint.systems.items()
            for var in system.block.component_objects(Var)
        }
        self._tables = {id(model.component(table)): rows for table, rows in joint.rows.items()}
        names = {key: component.name for key, component in built_in.items() if component is not model.objective}
        _call(extend, joint)
        if gone := [name for key, name in names.items() if built_in[key].model() is not model]:
            raise InputError(f'The extension removed or replaced "{gone[0]}", which is gridheat\'s own.')
        added = [component for component in model.component_objects() if id(component) not in built_in]
        refuse_unknown_kinds(model.component_objects(active=True))
        for component in added:
            component.translated = True
        self.translation = translation = Translation(self._step_of, lambda variable: self.locate(variable) is None)
        for table in joint.rows:
            for variable in model.component(table).values():
                if variable.fixed or variable.domain is not Reals or variable.bounds != (None, None):
                    translation.add_bounds(variable)
        for constraint in model.component_objects(Constraint, active=True):
            if id(constraint) in built_in:
                continue
            for row in constraint.values():
                if row.active:
                    translation.add_constraint(row)
        self.sense = self._read_objective()

    def locate(self, variable: Any) -> tuple[Source, int] | None:
        """The source and the cell that a variable stands for. None for one of the user's own."""
        parent = id(variable.parent_component())
        steps = len(self.joint.model.steps)
        if parent in self._tables:
            source, row = self._tables[parent][variable.index()[0]]
        elif parent in self.blocks:
            source, row = self.blocks[parent][1], variable.index()[0]
        else:
            return None
        return source, row * steps + variable.index()[1]

    def _step_of(self, variable: Any) -> int:
        if self.locate(variable):
            return variable.index()[1]
        parent = variable.parent_component()
        if not parent.is_indexed():
            return NO_STEP
        at = 0  # the place of the subset in the variable's index
        for subset in parent.index_set().subsets():
            if subset is self.joint.model.steps:
                return variable.index()[at] if isinstance(variable.index(), tuple) else variable.index()
            at += subset.dimen if isinstance(subset.dimen, int) else 1
        return NO_STEP

    def _read_objective(self) -> int:
        """Translate the objective, and give its sense: 1 to minimise, −1 to maximise."""
        model = self.joint.model
        translation = self.translation
        objectives = list(model.component_data_objects(Objective, active=True))
        if len(objectives) != 1:
            named = " and ".join(f'"{objective.name}"' for objective in objectives) or "none"
            raise InputError(
                f"The model needs one active objective, but has {named}. Add to model.objective.expr, "
                "or deactivate model.objective and write your own."
            )
        translation.set_objective(objectives[0], self.joint.costs)
        if COST in self.joint.rows:  # the networks' own costs always count, so only the rest of their rate is added
            for variable in model.component(COST).values():
                column = translation.column(variable)
                if (rate := translation.objective.pop(column, 0.0) - model.step_h) != 0:
                    translation.objective[column] = rate
        return int(objectives[0].sense)

    @property
    def changes_objective(self) -> bool:
        translation = self.translation
        return bool(translation.objective or translation.constant or not all(c.minimised for c in self.joint.costs))


def _call(extend: Extend, joint: JointModel) -> None:
    try:
        returned = extend(joint.model)
    except AttributeError as error:
        if error.obj is not joint.model:
            raise
        hint = suggest(error.name, joint.rows)
        raise InputError(
            f'The model has no "{error.name}".{hint} Its tables: {", ".join(sorted(joint.rows))}.'
        ) from error
    if isinstance(returned, Block) and returned.model() is not joint.model:
        raise InputError("extend returned another model. It must change the one that it is given.")
    loose = isinstance(returned, Component) and returned.model() is None
    if loose or (hasattr(returned, "is_expression_type") and returned.is_expression_type(ExpressionType.RELATIONAL)):
        raise InputError("extend returned something that is not on the model. Write model.name = Constraint(...).")
