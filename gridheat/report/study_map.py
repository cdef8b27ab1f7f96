"""The map of a study that has not been solved."""

from __future__ import annotations

from typing import Any

import numpy as np

from gridheat.errors import InputError
from gridheat.graphs.networks import HeatNetwork
from gridheat.graphs.study import Study
from gridheat.graphs.validation import make_case
from gridheat.report.figures import as_figure
from gridheat.report.scenes import Field, heat_units, pipe_scene, pipes_between
from gridheat.report.stills import drawn
from gridheat.report.views import COOL, View
from gridheat.schema.heat import Consumer, Pipe, Station


def map_of(study: Study | HeatNetwork) -> Any:
    """The heat networks of a study as a Plotly figure, coloured by diameter. It need not be connected yet."""
    study = Study(heat=study) if isinstance(study, HeatNetwork) else study
    case = make_case(study, connected=False, nominal=True)
    ends = [end for pipe in case[Pipe] if pipe.side != "return" for end in (pipe.from_node, pipe.to_node)]
    ends += [station.node for station in case[Station]] + [consumer.node for consumer in case[Consumer]]
    if not (keys := [*dict.fromkeys(map(str, ends))]):
        raise InputError("The study has no heat network to draw.")
    scene = pipe_scene(case, "supply", keys)
    scene.units = heat_units(case, keys, "supply")
    millimetres = np.full(len(scene.edges), np.nan)
    pipes = pipes_between(case, "supply", keys)
    millimetres[: len(pipes)] = [1000 * pipe.diameter_m for pipe in pipes]
    view = View("", scene, Field("diameter", "mm", "", ()), 0, float(np.nanmax(millimetres, initial=1)), COOL)
    return as_figure(drawn(view, millimetres, str(study.name), ("",)))
