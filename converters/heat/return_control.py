"""Consumers that hold their return temperature."""

from __future__ import annotations

from gridheat.converters.conversion import Conversion
from gridheat.graphs.schema import Row


def settle(work: Conversion, held: dict[str, Row]) -> None:
    for name in held:
        work.note("warnings", "Set for the plant's supply temperature, without the loss on the way", name)
