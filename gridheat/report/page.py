"""``report.html``: one file that holds its scripts and data, and may load nothing else."""

from __future__ import annotations

import json
import re
from base64 import b64encode
from collections.abc import Mapping, Sequence
from hashlib import sha256
from html import escape
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from gridheat.errors import Fault, GridheatError, InputError
from gridheat.files import REPORT_FILE, refuse_overwriting, staged_folder
from gridheat.report import answer
from gridheat.report.bottlenecks import bottlenecks_html
from gridheat.report.chart import Chart
from gridheat.report.figures import SECTIONS
from gridheat.report.map_data import map_data
from gridheat.report.plan_html import plan_table, plan_tiles
from gridheat.report.subject import Result, Subject
from gridheat.report.timeline import Timeline
from gridheat.version import __version__

MAP_SCRIPTS = "values.js", "canvas.js", "search.js", "map.js"
STYLES = "answer.css", "page.css", "print.css"
OTHER_FORMATS = ".pdf", ".png", ".svg", ".docx", ".xlsx", ".txt", ".md"


def result_page(result: Result) -> bytes:
    subject = Subject(result)
    top = answer.heading(result.summary, when=period(subject.time)) + answer.tiles(result.summary, plan_tiles(subject))
    sections = {title: [build(subject) for build in builders.values()] for title, builders in SECTIONS.items()}
    tables = {"Plan": plan_table(subject), "Bottlenecks": bottlenecks_html(subject)}
    return page(result.summary["name"], top, {"": subject}, sections, tables)


def write_page(html: bytes, path: str | Path, overwrite: bool) -> Path:
    """``path`` is an HTML file, or a folder for ``report.html``."""
    if Path(path).suffix.lower() in OTHER_FORMATS and not Path(path).is_dir():
        cause = "the report is a web page, whose name ends in .html. For a PDF, open that page and print it."
        raise InputError(Fault(cause, place=str(path)))
    path = Path(path)
    if path.suffix.lower() not in (".html", ".htm"):
        path /= REPORT_FILE
    refuse_overwriting(path.parent, () if overwrite else (path.name,))
    with staged_folder(path.parent, overwrite=overwrite) as scratch:
        (scratch / path.name).write_bytes(html)
    return path


def period(time: Timeline) -> str:
    days = dict.fromkeys(f"{moment.day} {moment:%b %Y}" for moment in (time.at(0), time.at(time.steps - 1)))
    return " to ".join(days) if time.dated else ""


def page(
    name: str,
    top: str,
    cases: Mapping[str, Subject],
    sections: Mapping[str, Sequence[Chart | None]],
    tables: Mapping[str, str] | None = None,
) -> bytes:
    """``top`` and ``tables`` are HTML. The map shows ``cases``, and each section its charts."""
    drawn = map_data(cases) if cases else None
    parts = {title: html for title, html in (tables or {}).items() if html}
    if drawn:
        parts["Map"] = _map_html(drawn, cases)
    charts: list[Chart] = []
    for title, section in sections.items():
        if present := [chart for chart in section if chart]:
            cards = "".join(_card(chart, number) for number, chart in enumerate(present, len(charts)))
            parts[title] = f'<div class="cards of-{len(present)}">{cards}</div>'
            charts += present
    links = "".join(f'<a href="#{_anchor(title)}">{escape(title)}</a>' for title in parts)
    body = "".join(
        f'<section id="{_anchor(title)}"><h2>{escape(title)}</h2>{html}</section>\n' for title, html in parts.items()
    )
    data = {"map": drawn, "charts": [chart.spec() | {"name": _anchor(chart.title)} for chart in charts]}
    map_script = b"\n".join((answer.ASSETS / file).read_bytes() for file in MAP_SCRIPTS)
    scripts = [map_script, _plotly_js(), (answer.ASSETS / "charts.js").read_bytes()]
    scripts = [code.replace(b"\r\n", b"\n") for code in scripts]  # with the line ends that a browser hashes
    fields = {
        "title": escape(name),
        "hashes": " ".join(f"'sha256-{b64encode(sha256(code).digest()).decode()}'" for code in scripts),
        "style": "".join((answer.ASSETS / file).read_text(encoding="utf-8") for file in STYLES),
        "links": links,
        "top": top,
        "sections": body,
        "version": __version__,
        "data": json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
    }
    html = (answer.ASSETS / "page.html").read_text(encoding="utf-8").format(**fields).encode(errors="replace")
    return b"".join([html, *(b"<script>%s</script>\n" % code for code in scripts), b"</body>\n</html>\n"])


def _card(chart: Chart, number: int) -> str:
    caption = f"<figcaption><h3>{escape(chart.title)}</h3><p>{escape(chart.about)}</p></figcaption>"
    return f'<figure class="card">{caption}<div class="chart" data-chart="{number}"></div></figure>'


def _map_html(drawn: Mapping[str, Any], cases: Mapping[str, Subject]) -> str:
    about = "Point at anything for its values."
    if drawn["frames"] > 1:
        about = "Move the slider or press play. " + about
    if any("replay_station_heat_mw" in subject.tables for subject in cases.values()):
        about += " The pipes show the replay: what the water would do."
    if drawn["stride"] > 1:
        about += f" To keep this file small, the map holds one step in {drawn['stride']}; the tables hold them all."
    return f'<p class="about">{about}</p><div id="networks" class="map"></div>'


def _anchor(title: str) -> str:
    return re.sub(r"[^a-z0-9]+", "-", title.lower()).strip("-")


def _plotly_js() -> bytes:
    spec = find_spec("plotly")
    if spec is None or spec.origin is None:
        raise GridheatError("The report needs the package plotly. Install it, or pass --no-report (report=False).")
    return (Path(spec.origin).parent / "package_data" / "plotly.min.js").read_bytes()
