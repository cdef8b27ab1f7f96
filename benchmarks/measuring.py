"""Starting measurements, and the peers' environments."""

from __future__ import annotations

import json
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from math import inf
from pathlib import Path
from typing import Any, NamedTuple

import gridheat as gh

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
TURNS = 3  # a shared machine's speed swings by half within a minute, so one pair of measurements tells little
PEERS = {
    "pypsa": ["pypsa", "highspy"],
    "pandapipes": ["pandapipes>=0.16", "numba"],
    "egret": ["gridx-egret", "highspy"],
}


class Measured(NamedTuple):
    seconds: float
    peak_mb: float
    answer: Any


class Ratio(NamedTuple):
    """A target: ``top / bottom`` is at most ``most``."""

    what: str
    top: float
    bottom: float
    unit: str
    most: float

    @property
    def met(self) -> bool:
        return self.top <= self.most * self.bottom

    def __str__(self) -> str:
        top, bottom = (f"{value:,.0f}" if value >= 100 else f"{value:.3g}" for value in (self.top, self.bottom))
        measured = top if self.bottom == 1 and not self.unit else f"{top} / {bottom} {self.unit}".strip()
        cells = (measured, f"{self.top / self.bottom:.3g}", f"{self.most:.3g}" if self.most < inf else "no target")
        return f"| {self.what} | {' | '.join(cells)}{'' if self.met else ' **missed**'} |"


def measure(job: str, folder: Path, repeats: int = 5, **options: Any) -> Measured:
    """The median of warm runs, and the peak memory of their whole process."""
    python = peer_python(job) if job in PEERS else sys.executable
    command = [python, str(ROOT / "benchmarks/jobs.py"), job, str(folder), str(repeats), json.dumps(options)]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"The job {job} failed:\n{done.stderr}")
    return Measured(**json.loads(done.stdout.splitlines()[-1]))


def in_turns(*measurements: Callable[[], Measured]) -> list[Measured]:
    """The mean time of each over several turns, so that short and long runs see the same swings of the machine."""
    turns = [[measurement() for measurement in measurements] for _ in range(TURNS)]
    by_measurement = zip(*turns, strict=True)
    return [runs[0]._replace(seconds=statistics.mean(run.seconds for run in runs)) for runs in by_measurement]


def whole_processes(*commands: list[str], repeats: int = 7) -> list[float]:
    """The median time of each command's process. The commands take turns."""
    seconds: list[list[float]] = [[] for _ in commands]
    for _ in range(repeats + 1):
        for times, command in zip(seconds, commands, strict=True):
            began = time.perf_counter()
            subprocess.run([sys.executable, *command], check=True, capture_output=True)
            times.append(time.perf_counter() - began)
    return [statistics.median(times[1:]) for times in seconds]


def agree(what: str, difference: float, most: float) -> None:
    if not abs(difference) <= most:
        raise SystemExit(f"The answers differ by {difference:.3g} on {what}, so their times mean nothing.")


def saved(study: gh.Study, folder: Path) -> Path:
    return gh.write_study(study, folder).parent


def have_data(name: str) -> bool:
    if not (SHARED / "data").is_dir():
        print(f"Skipping {name}: ../shared/data is absent.", file=sys.stderr)
    return (SHARED / "data").is_dir()


def peer_python(name: str) -> str:
    folder = ROOT / f".venv-{name}"
    python = str(folder / ("Scripts" if sys.platform == "win32" else "bin") / "python")
    if not (folder / "ready").exists():
        print(f"Installing {name} into {folder.name}", file=sys.stderr)
        subprocess.run([sys.executable, "-m", "venv", str(folder)], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", *PEERS[name]], check=True)
        (folder / "ready").touch()
    return python
