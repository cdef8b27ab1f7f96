"""A study as a whole Pyomo model."""

from __future__ import annotations

from typing import Any, Literal

from gridheat.errors import InputError
from gridheat.graphs.scenarios import refuse_scenarios
from gridheat.graphs.study import Study
from gridheat.model.power import power_system
from gridheat.model.user.joint_model import JointModel
from gridheat.runs.solving import Options, heat_models
from gridheat.runs.starting import Start, started
from gridheat.solvers.central import agreement
from gridheat.solvers.stages import HeatModelName, Stage


def build_model(
    study: Study,
    *,
    flow: Literal["constant", "follow-load"] | None = None,
    heat_model: HeatModelName = "transport",
    start: Start | None = None,
) -> Any:
    """The study at given flows as a ``ConcreteModel``, with its objective and every limit, for any of Pyomo's solvers.

    Its variables are named like the result's tables, by element and step: ``model.generator_p_mw["g1", t]`` for
    ``t`` in ``model.steps``. ``model.objective`` minimises ``model.cost``. The arguments are those of :func:`solve`.

    Raises:
        InputError: if the study or an argument is wrong.
    """
    refuse_scenarios(study, "build_model")
    study, case, state, _ = started(study, start, flow)
    mode = Options(case.flow_mode(flow), heat_model=heat_model).flow
    if mode == "variable" or mode == "self-regulating":
        raise InputError(
            f"{mode.capitalize()} flow is not one model, but a sequence of them. Choose constant or follow-load flow "
            "here, or pass extend to solve."
        )
    models = heat_models(study, case, heat_model, state)[0]
    power = power_system(case, [port for model in models for port in model.ports])
    if power.curves:
        raise InputError(
            "A COP or a power loss that follows the supply temperature is not one model, but a sequence of them. "
            "Pass extend to solve."
        )
    joint = JointModel(power, [(model.units, model.district) for model in models])
    for number, model in enumerate(models):
        joint.model.add_component(f"agreement_{number}", agreement(power, model).block)
    return joint.write_out([model.build(Stage(0, mode, heat_model)) for model in models])
