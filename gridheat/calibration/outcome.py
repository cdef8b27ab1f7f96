"""One network's calibration: what the fit found, which of that the data determine, and whether it is any better."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gridheat.arrays import Bools, Floats, ratio, row_means
from gridheat.calibration.fitting import Fit
from gridheat.calibration.holdout import seen_readings
from gridheat.calibration.noise import LEAST_SCATTER_K
from gridheat.calibration.parameters import OFFSET
from gridheat.calibration.suspects import offset_suspects, suspects_of
from gridheat.loop.observing.metered import Changes, MeteredNetwork, Pass, Temperatures
from gridheat.notes import Notes

DETERMINED = 0.6  # the data determine a value if they leave at most this share of its prior spread
SIGNIFICANT = 2.0  # an offset of fewer standard errors is taken as none
LEAST_GAIN = 0.02  # by which the errors on unseen readings must fall
LARGEST_OFFSET_K = 10.0  # a sensor that is further off is broken, or measures something else
MORE_PASSES = 2  # that settle the flows which no meter holds
WORDS = {"loss": "the pipes' loss", "delay": "the pipes' delay", "return_k": "the substations' returns"}


class Outcome:
    """``before`` is the run of the study as it was, and ``after`` that of the one that is handed over.

    Attributes:
        offsets: By how much each sensor reads too high, where that goes into the study.
        determined: For each kind of change, whether the readings determine it.
        suspects: By sensor, why it is thought wrong.
    """

    def __init__(
        self, network: MeteredNetwork, unseen: float, notes: Notes, show_progress: Callable[[str], None]
    ) -> None:
        self.network = network
        self._where = f'the network of "{network.district.name}"'
        start, first = network.settled()
        self.usable = network.usable_readings(first, start)
        self.before = network.run(network.unchanged, start, exchange=True) if network.has_walls else first
        self.seen = seen_readings(network, self.usable, unseen, notes)
        self.unseen = self.usable & ~self.seen
        self.fit = Fit(network, start, first, self.before, self.seen, show_progress)
        self.determined = {kind: self._is_determined(kind) for kind in WORDS}
        self.changes = self._determined_changes()
        self.offsets = self._significant(OFFSET) * self._is_thermometer()
        show_progress("checking the fit")
        self.after = self._run(self.changes, self.fit.temperatures)
        self.suspects = suspects_of(network, self.fit, self._misses(self.after, self.offsets, self.unseen))
        self.gain = self._gain()
        self.is_sound = self.fit.converged and np.abs(self.changes.supply_k).max() <= LARGEST_OFFSET_K
        self.is_kept = self.is_sound and self.gain >= LEAST_GAIN
        self._note_verdict(notes)
        kept_offsets = self.offsets if self.is_kept else 0 * self.offsets
        self.suspects = offset_suspects(network, kept_offsets) | self.suspects
        self.offsets *= np.abs(self.offsets) <= LARGEST_OFFSET_K
        if not self.is_sound:
            self.determined = dict.fromkeys(self.determined, False)
            self.suspects = {}
        if not self.is_kept:
            self.changes = network.unchanged
            self.offsets = 0 * self.offsets
            self.after = self.before

    def weights(self, kind: str) -> Floats:
        """Each element's share in the whole network's loss, water or flow."""
        pipes = self.network.pipes
        lengths_m = np.array([pipe.length_m * (2 if pipe.side == "both" else 1) for pipe in pipes])
        sizes = {
            "loss": lengths_m * [pipe.loss_w_per_m_k for pipe in pipes],
            "delay": lengths_m * [pipe.delay_factor * pipe.diameter_m**2 for pipe in pipes],
            "return_k": self.before.flows.consumer.sum(axis=1),
        }[kind]
        return ratio(sizes, sizes.sum())

    def spreads(self, kind: str, weights: Floats) -> tuple[Floats, Floats]:
        """The prior and the posterior spread of weighted sums of the elements' changes, one a row of ``weights``."""
        return self.fit.posterior.spreads(self.fit.hierarchy.weights(kind, weights))

    def errors(self, readings: Bools) -> tuple[Floats, Floats]:
        """Simulated less measured in those readings, before and after."""
        return self._misses(self.before, 0 * self.offsets, readings), self._misses(self.after, self.offsets, readings)

    def _misses(self, run: Pass, offsets: Floats, readings: Bools) -> Floats:
        return np.where(readings, run.misses + offsets[:, None], np.nan)

    def _is_determined(self, kind: str) -> bool:
        before, after = self.spreads(kind, self.weights(kind)[None])
        return bool(after[0] < DETERMINED * before[0])

    def _is_thermometer(self) -> Bools:
        return np.array([sensor.quantity.endswith("_c") for sensor in self.network.sensors])

    def _significant(self, group: str) -> Floats:
        """The fitted offsets of a group, with 0 for those that do not stand out from their error."""
        values = self.fit.posterior.mean(group)
        errors = self.fit.posterior.spreads({group: np.eye(len(values))})[1]
        return np.round(values * (np.abs(values) > np.maximum(SIGNIFICANT * errors, LEAST_SCATTER_K)), 2)

    def _determined_changes(self) -> Changes:
        """The fit's changes, with 0 for each kind that the readings do not determine."""
        changes = {kind: getattr(self.fit.changes, kind) * mask for kind, mask in self.determined.items()}
        return Changes(**changes, supply_k=self._significant("supply_k"))

    def _run(self, changes: Changes, temperatures: Temperatures) -> Pass:
        if not self.network.has_all_flows:
            for _ in range(MORE_PASSES):
                temperatures = self.network.run(changes, temperatures).next
        return self.network.run(changes, temperatures, exchange=True)

    def _gain(self) -> float:
        """By how much the sensors' mean RMSE falls, with each quantity counted alike. NaN if none judges it."""
        sensors = self.network.sensors
        sound = self.unseen & np.array([[sensor.name not in self.suspects] for sensor in sensors])
        before, after = (np.sqrt(row_means(misses**2)) for misses in self.errors(sound))
        groups: dict[tuple[type, str], list[int]] = {}
        for row in np.flatnonzero(np.isfinite(before + after)).tolist():
            groups.setdefault((sensors[row].kind, sensors[row].quantity), []).append(row)
        ratios = [
            np.hypot(after[rows].mean(), LEAST_SCATTER_K) / np.hypot(before[rows].mean(), LEAST_SCATTER_K)
            for rows in groups.values()
        ]
        return 1 - float(np.exp(np.mean(np.log(ratios)))) if ratios else np.nan

    def _note_verdict(self, notes: Notes) -> None:
        for kind, is_determined in self.determined.items():
            if self.is_sound and not is_determined and (kind != "return_k" or self.network.regulates):
                text = f"The readings cannot tell {WORDS[kind]} in {self._where}, as {self._why_undetermined(kind)}."
                notes.inform("not_fitted", f"{text} That stays as it was.")
        if not self.is_sound:
            text = (
                f"The fit of {self._where} found no likely network that explains the readings, so nothing was changed."
            )
            notes.warn("fit_rejected", f"{text} Check each column's element and unit.")
        elif np.isnan(self.gain):
            notes.warn(
                "fit_rejected", f"Too few readings are left to judge a fit of {self._where}, so nothing was changed."
            )
        elif not self.is_kept:
            notes.inform(
                "fit_rejected", f"A fit of {self._where} is no better on unseen readings, so nothing was changed."
            )

    def _why_undetermined(self, kind: str) -> str:
        if kind == "loss" and not self.weights(kind).any():
            return "no pipe has a loss_w_per_m_k to scale"
        if kind == "delay" and not self.fit.has_moved:
            return "the supply never moved"
        if kind == "return_k":
            return "too few returns are measured"
        return "no sensor shows enough of it. Far consumers' supply tells most"
