"""The studies that come with gridheat."""

from __future__ import annotations

import shutil
from collections.abc import Callable
from pathlib import Path

from gridheat.converters.study_reader import read_study
from gridheat.converters.study_writer import write_files
from gridheat.errors import InputError, suggest
from gridheat.files import STUDY_FILE, staged_folder
from gridheat.graphs.study import Study
from gridheat.networks.ieee import ieee30
from gridheat.networks.town import town

STUDIES = Path(__file__).parent / "studies"

# By name: what it is, and the function that builds it unless it is a folder under studies/.
_READY: dict[str, tuple[str, Callable[[], Study] | None]] = {
    "p6h6": ("Six buses and six heat nodes on a windy winter day, after Wu et al. 2024.", None),
    "town": ("A made-up town with coordinates: a CHP, a heat pump, a wind farm and a power market.", town),
    "ieee30": ("The IEEE 30-bus grid of pandapower, with wind farms and three heat networks.", ieee30),
    "ring": ("Two plants on a ring, with substations that set their own flows: a schedule that can be run.", None),
    "city": ("A hot transmission network that feeds two cooler zones, with a booster and a tank in town.", None),
    "daily": ("A utility's morning: a price export, a weather forecast and yesterday's measurements.", None),
    "history": ("A utility with an archive for its load forecast, and sensors to calibrate its network by.", None),
    "trading": ("A utility that bids a curve and offers reserve, and plans again after the auction.", None),
    "backtest": ("A utility's past two weeks, to find what planning would have saved in the second.", None),
}


def examples() -> dict[str, str]:
    """The names of the bundled studies, and what each is."""
    return {name: about for name, (about, _) in _READY.items()}


def example(name: str) -> Study:
    """A bundled study."""
    build = _builder(name)
    return build() if build else read_study(STUDIES / name)


def copy_example(name: str, folder: str | Path, *, overwrite: bool = False) -> None:
    build = _builder(name)
    with staged_folder(folder, overwrite=overwrite) as scratch:
        if build:
            write_files(build(), scratch / STUDY_FILE, _READY[name][0])
        else:
            for path in (STUDIES / name).iterdir():
                shutil.copyfile(path, scratch / path.name)


def _builder(name: str) -> Callable[[], Study] | None:
    if name not in _READY:
        raise InputError(f'There is no bundled study "{name}".{suggest(name, _READY)} There are: {", ".join(_READY)}.')
    return _READY[name][1]
