"""The whole model as an .lp or .mps file."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from pyomo.core import ConcreteModel, Objective

from gridheat.errors import Fault, InputError
from gridheat.files import refuse_overwriting, staged_folder

LONGEST_LABEL = 80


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

    # Minimising is the default of MPS, and GLPK refuses the section that says so.
    is_mps = path.suffix.lower() == ".mps"
    minimises = all(objective.is_minimizing() for objective in model.component_data_objects(Objective, active=True))
    with staged_folder(path.parent, overwrite=overwrite) as scratch:
        options: dict[str, Any] = {"labeler": label}
        if is_mps and minimises:
            options["skip_objective_sense"] = True
        written, _ = model.write(str(scratch / f"model{path.suffix.lower()}"), io_options=options)
        if not is_mps:  # SCIP reads a square only in this spelling
            Path(written).write_bytes(Path(written).read_bytes().replace(b" ^ 2\n", b" ^2\n"))
        Path(written).rename(scratch / path.name)
