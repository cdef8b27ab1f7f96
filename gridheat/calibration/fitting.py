"""The fit of one network: Gauss-Newton steps toward the most probable parameters."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from gridheat.arrays import Bools, Floats, ratio
from gridheat.calibration.noise import noise_of
from gridheat.calibration.parameters import LOAD_ERROR, OFFSET, WRONG_K, Hierarchy, priors
from gridheat.calibration.posterior import Posterior
from gridheat.calibration.shares import shares_of
from gridheat.loop.observing.metered import LOAD, Changes, MeteredNetwork, Pass, Sensor, Temperatures
from gridheat.schema.heat import Station

NUDGES = {"loss": 0.1, "delay": 0.05, "return_k": 0.5, "supply_k": 0.5}  # for the derivatives
LONGEST_STEPS = {"loss": 0.8, "delay": 0.25, "return_k": 10.0, "supply_k": 10.0}  # within which those hold
RENEWED_AFTER = 0.4  # of a longest step
CONVERGED, MOST_STEPS = 0.01, 15
MOVED_K = 2.0  # a supply that stays within so much shows only its sensor's noise
ERRATIC = 4.0  # times the scatter of the other sensors


class Fit:
    """Of the readings that are ``seen``. ``start`` holds the temperatures of the study as it is."""

    def __init__(
        self,
        network: MeteredNetwork,
        start: Temperatures,
        first: Pass,
        exact: Pass,
        seen: Bools,
        tell: Callable[[str], None],
    ) -> None:
        self._network, self._seen, self.temperatures, self._tell = network, seen, start, tell
        self.hierarchy, self.priors, self._shares = Hierarchy(network), priors(), shares_of(network, first.flows)
        self.changes = network.unchanged
        self.erratic: dict[int, float] = {}  # by sensor, its scatter
        self.has_moved = bool((np.ptp(np.quantile(network.supply_c, [0.02, 0.98], axis=1), axis=0) > MOVED_K).any())
        self._spreading = exact.misses - first.misses  # what the walls add. It is dear, and changes little.
        self._derivatives = self._differentiated(first)
        self.converged = self._descend(first)

    def _descend(self, found: Pass) -> bool:
        network, renewed = self._network, self.changes
        for number in range(1, MOST_STEPS + 1):
            self._tell(f"step {number} of the fit")
            self.posterior = self._linear_fit(found.misses + self._spreading)
            wanted = self.hierarchy.changes({group: self.posterior.mean(group) for group in self.priors})
            distance = self._distance(wanted, self.changes)
            share = 1 / max(distance, 1)
            self.changes = Changes(*(old + share * (new - old) for old, new in zip(self.changes, wanted, strict=True)))
            self.temperatures = found.next
            if distance < CONVERGED:
                return True
            found = network.run(self.changes, self.temperatures)
            if not network.has_all_flows:
                self.temperatures = found.next
                found = network.run(self.changes, self.temperatures)
            if self._distance(self.changes, renewed) > RENEWED_AFTER:
                renewed, self._derivatives = self.changes, self._differentiated(found)
                if network.has_walls:
                    self._spreading = network.run(self.changes, self.temperatures, exchange=True).misses - found.misses
        return False

    def _distance(self, one: Changes, other: Changes) -> float:
        """In longest steps, as the sensors see it."""
        seen = self._seen.any(axis=1)
        moves = [shares[seen] @ (a - b) for shares, a, b in zip(self._shares, one, other, strict=True)]
        return max(
            float(np.sqrt(np.mean(own**2))) / LONGEST_STEPS[kind] for kind, own in zip(NUDGES, moves, strict=True)
        )

    def _differentiated(self, found: Pass) -> Floats:
        """By sensor, kind of change and step. Flows that no meter holds may follow."""
        network = self._network

        def misses(changes: Changes, run: Pass | None = None) -> Floats:
            run = run or network.run(changes, self.temperatures)
            return (run if network.has_all_flows else network.run(changes, run.next)).misses

        base, derivatives = (
            misses(self.changes, found),
            np.zeros((len(found.misses), len(NUDGES), found.misses.shape[1])),
        )
        for number, (kind, nudge) in enumerate(NUDGES.items()):
            if {"delay": self.has_moved, "return_k": network.regulates}.get(kind, True):
                nudged = self.changes._replace(**{kind: self.changes[number] + nudge})
                derivatives[:, number] = np.nan_to_num(misses(nudged) - base) / nudge
        return derivatives

    def _linear_fit(self, misses: Floats) -> Posterior:
        """Each sensor's readings come down to a few observations, one for each way in which they can change."""
        sensors, seen = self._network.sensors, self._seen & np.isfinite(misses)
        noises = [noise_of(own[rows]) for own, rows in zip(misses, seen, strict=True)]
        scatters = np.where(seen.any(axis=1), [noise.scatter_k for noise in noises], np.nan)
        self.erratic = {row: float(scatters[row]) for row in far_above_peers(scatters, sensors)}
        now = np.column_stack([shares @ own for shares, own in zip(self._shares, self.changes, strict=True)])
        loadings, observed, owners, load_errors = (
            [np.zeros((0, len(NUDGES) + 1))],
            [np.zeros(0)],
            [],
            np.zeros(len(sensors)),
        )
        for row in (row for row in np.flatnonzero(seen.any(axis=1)) if row not in self.erratic):
            slopes, root = self._derivatives[row][:, seen[row]], np.sqrt(noises[row].weights)
            left, sizes, right = np.linalg.svd((np.vstack([slopes, np.ones_like(root)]) * root).T, full_matrices=False)
            kept = sizes > 0.02
            loadings.append(sizes[kept, None] * right[kept])
            observed.append(left[:, kept].T @ (root * (now[row] @ slopes - misses[row, seen[row]])))
            owners += [row] * kept.sum()
            if sensors[row].quantity == LOAD or (sensors[row].kind is Station and not self._network.regulates):
                load_errors[row] = ratio(noises[row].lasting_k, np.sqrt(np.mean(slopes[0] ** 2)))
        table, columns = np.vstack(loadings), dict[str, Floats]()
        for number, kind in enumerate(NUDGES):
            columns |= self.hierarchy.weights(kind, table[:, [number]] * self._shares[number][owners])
        columns[OFFSET] = table[:, -1:] * (np.array(owners, int)[:, None] == np.arange(len(sensors)))
        # A load that the study has wrong looks like a loss, by as much as its misses last.
        columns[LOAD_ERROR] = table[:, :1] * load_errors[owners, None]
        posterior = Posterior(columns, self.priors, np.concatenate(observed))
        posterior.learn()
        return posterior


def far_above_peers(errors_k: Floats, sensors: Sequence[Sensor]) -> list[int]:
    """The sensors whose error is many times that of the others of their quantity, of which there must be two."""
    found, quantities = [], np.array([sensor.quantity for sensor in sensors])
    for row in np.flatnonzero(errors_k > WRONG_K).tolist():
        peers = np.delete(np.where(quantities == quantities[row], errors_k, np.nan), row)
        if np.isfinite(peers).sum() > 1 and errors_k[row] > ERRATIC * np.nanmedian(peers):
            found.append(row)
    return found
