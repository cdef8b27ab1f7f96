"""What a conversion read, merged, assumed and skipped."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from gridheat.graphs.networks import Network
from gridheat.schema.fields import first_few

MOST_NAMES_SHOWN = 5


class _Line(str):
    """A sentence of a report that lists only the first few names. ``in_full`` is the sentence with all of them."""

    in_full: str


@dataclass
class ImportReport:
    """Stands in ``network.graph["import_report"]``. Each list holds sentences; print it to see them all."""

    source: str
    read: list[str] = field(default_factory=list)
    merged: list[str] = field(default_factory=list)
    assumed: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        return self._text(str)

    def in_full(self) -> str:
        """The report with every name, where printing it gives the first few of each list."""
        return self._text(lambda line: getattr(line, "in_full", line))

    def _text(self, spell: Callable[[str], str]) -> str:
        parts = {
            "Read": self.read,
            "Merged": self.merged,
            "Assumed": self.assumed,
            "Skipped": self.skipped,
            "Warning": self.warnings,
        }
        lines = [f"  {title + ':':<9}{spell(line)}" for title, part in parts.items() for line in part]
        return "\n".join([f"Import of {self.source}", *lines])


def report_of(network: Network, source: str) -> ImportReport:
    """The report of ``network``, which is started if there is none."""
    return network.graph.setdefault("import_report", ImportReport(source))


def tell(part: list[str], what: str, names: Iterable[object]) -> None:
    """Add "what: a, b, c and 4 more." to a part of a report, if there are any ``names``."""
    if names := list(names):
        line = _Line(f"{what}: {some(names)}.")
        line.in_full = f"{what}: {', '.join(map(str, names))}."
        part.append(line)


def some(names: Iterable[object]) -> str:
    return first_few([str(name) for name in names], MOST_NAMES_SHOWN)
