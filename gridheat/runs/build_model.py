"""A study as a whole Pyomo model, and that model as a file."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any, Literal

from pyomo.core import ConcreteModel

from gridheat.errors import Fault, InputError
from gridheat.files import refuse_overwriting, staged_folder
from gridheat.graphs.study import Study
from gridheat.graphs.validation import make_case
from gridheat.model.power import power_system
from gridheat.model.user.joint_model import JointModel
from gridheat.results.state import PipeState
from gridheat.runs.solve import Options, heat_models
from gridheat.solvers.central import agreement
from gridheat.solvers.stages import HeatModelName, Stage

LONGEST_LABEL = 80


def build_model(
    study: Study,
    *,
    flow: Literal["constant", "follow-load"] = "constant",
    heat_model: HeatModelName = "transport",
    start: PipeState | None = None,
) -> ConcreteModel:
    """The study at given flows as a Pyomo model, with its objective and every limit, for any of Pyomo's solvers.

    Its variables are named like the result's tables, by element and step: ``model.generator_p_mw["g1", t]`` for
    ``t`` in ``model.steps``. ``model.objective`` minimises ``model.cost``. The arguments are those of :func:`solve`.

    Raises:
        InputError: if the study or an argument is wrong.
    """
    if Options(flow, heat_model=heat_model).flow == "variable":
        raise InputError(
            "Variable flow is not one model, but a sequence of them. Choose constant or follow-load flow here, "
            "or pass extend to solve."
        )
    case = make_case(study)
    power, (models, _) = power_system(case), heat_models(study, case, heat_model, start)
    joint = JointModel(power, [(model.units, model.district) for model in models])
    for number, model in enumerate(models):
        joint.model.add_component(f"agreement_{number}", agreement(power, model).block)
    return joint.write_out([model.build(Stage(0, flow, heat_model)) for model in models])


def check_model_file(path: Path, overwrite: bool) -> None:
    if path.suffix.lower() not in (".lp", ".mps"):
        raise InputError(Fault("a model is written to a file that ends in .lp or .mps.", place=str(path)))
    refuse_overwriting(path.parent, () if overwrite else (path.name,))


def write_model(model: ConcreteModel, path: Path, overwrite: bool) -> None:
    """Names keep only what both formats allow, and get a number where that makes two alike."""
    import pyomo.environ  # noqa: F401  # registers the writers

    labels: dict[int, str] = {}
    taken: set[str] = set()

    def label(component: Any) -> str:
        if id(component) not in labels:
            name = re.sub(r"[^A-Za-z0-9_()]", "_", component.name.replace("[", "(").replace("]", ")"))[:LONGEST_LABEL]
            labels[id(component)] = f"{name}#{len(labels)}" if name in taken else name
            taken.add(name)
        return labels[id(component)]

    with staged_folder(path.parent, overwrite=overwrite) as scratch:
        model.write(str(scratch / path.name), path.suffix.lower()[1:], io_options={"labeler": label})
