"""A study as a whole Pyomo model."""

from __future__ import annotations

from pathlib import Path
from typing import Any, Literal

from gridheat.errors import InputError
from gridheat.graphs.scenarios import refuse_scenarios
from gridheat.graphs.study import Study
from gridheat.loop.observing.observe import Start, state_from
from gridheat.loop.planning.coordinators import forecasts
from gridheat.loop.problem import Problem
from gridheat.model.power import power_system
from gridheat.model.user.joint_model import JointModel
from gridheat.results.result import Result
from gridheat.solvers.central import agreement
from gridheat.solvers.stages import Given, HeatModelName, Stage


def build_model(
    study: Study,
    *,
    flow: Literal["constant", "follow-load"] | None = None,
    heat_model: HeatModelName = "transport",
    start: Start | None = None,
    decisions: Result | str | Path | None = None,
) -> Any:
    """The study at given flows as a ``ConcreteModel``, with its objective and every limit, for any of Pyomo's solvers.

    Its variables are named like the result's tables, by element and step: ``model.generator_p_mw["g1", t]`` for
    ``t`` in ``model.steps``. ``model.objective`` minimises ``model.cost``. The arguments are those of :func:`solve`.

    Raises:
        InputError: if the study or an argument is wrong.
    """
    refuse_scenarios(study, "build_model")
    problem = Problem.of(study, flow, decisions, heat_model=heat_model)
    state = state_from(problem, start)
    mode = problem.options.flow
    if mode == "variable" or mode == "self-regulating":
        raise InputError(
            f"{mode.capitalize()} flow is not one model, but a sequence of them. Choose constant or follow-load flow "
            "here, or pass extend to solve."
        )
    [(case, _, models)] = forecasts(problem.starting_from(state), state)
    power = power_system(case, [port for model in models for port in model.ports])
    if power.curves:
        raise InputError(
            "A COP or a power loss that follows the supply temperature is not one model, but a sequence of them. "
            "Pass extend to solve."
        )
    if power.ac_network:
        raise InputError("With ac, a study is not one model, but a sequence of them. Pass extend to solve.")
    joint = JointModel(power, [(model.units, model.district) for model in models])
    for number, model in enumerate(models):
        joint.model.add_component(f"agreement_{number}", agreement(power, model.units, model.ports).block)
    return joint.write_out([model.build(Stage(0, Given(flows=mode), heat_model)) for model in models])
