"""The fit of one network: Gauss-Newton steps toward the most probable parameters."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy.ndimage import convolve1d

from gridheat.arrays import Bools, Floats, column, ratio, row_means
from gridheat.calibration.noise import noise_of, shared_noise
from gridheat.calibration.parameters import LOAD_ERROR, OFFSET, SHARED_NOISE, WRONG_K, Hierarchy, priors
from gridheat.calibration.posterior import Posterior
from gridheat.calibration.shares import shares_of
from gridheat.loop.observing.metered import LOAD, Changes, MeteredNetwork, Pass, Sensor, Temperatures
from gridheat.schema.heat import Station

NUDGES = {"loss": 0.1, "delay": 0.05, "return_k": 0.5, "supply_k": 0.5}  # for the derivatives
LONGEST_STEPS = {"loss": 0.8, "delay": 0.25, "return_k": 10.0, "supply_k": 10.0}  # within which those hold
RENEWED_AFTER = 0.4  # of a longest step
CONVERGED, MOST_STEPS = 0.01, 30
MOVED_K = 2.0  # a supply that stays within so much shows only its sensor's noise
METER_SCALE = 4.0  # a heat meter that is 2.5 % off is so many times as wrong as a usual thermometer
ERRATIC = 6.0  # times the median error of the other sensors; for one reading, that is four standard deviations


class Fit:
    """Of the readings that are ``seen``. At ``start`` the study ran ``first`` with inertia, and ``before`` in full."""

    def __init__(
        self,
        network: MeteredNetwork,
        start: Temperatures,
        first: Pass,
        before: Pass,
        seen: Bools,
        tell: Callable[[str], None],
    ) -> None:
        self._network, self._seen, self.temperatures = network, seen, start
        self.hierarchy, self.priors, self._shares = Hierarchy(network), priors(), shares_of(network, before)
        is_meter = [sensor.quantity == "heat_mw" and network.regulates for sensor in network.sensors]
        self.offset_scales = np.where(is_meter, METER_SCALE, 1.0)
        self.changes = network.unchanged
        self.erratic: dict[int, float] = {}  # by sensor, its scatter
        self.has_moved = bool((np.ptp(np.quantile(network.supply_c, [0.02, 0.98], axis=1), axis=0) > MOVED_K).any())
        self._derivatives = np.zeros((len(seen), len(NUDGES), seen.shape[1]))  # by sensor, kind of change and step
        self.converged = self._descend(first, before, tell)

    def _descend(self, first: Pass, found: Pass, tell: Callable[[str], None]) -> bool:
        network = self._network
        kinds = [kind for kind in NUDGES if {"delay": self.has_moved, "return_k": network.regulates}.get(kind, True)]
        taken_at, last, reversals = dict.fromkeys(kinds, self.changes), self._moves(self.changes), 0
        self._differentiate(kinds, found, first)
        for number in range(1, MOST_STEPS + 1):
            tell(f"step {number} of the fit")
            self.posterior = self._linear_fit(found)
            wanted = self.hierarchy.changes({group: self.posterior.mean(group) for group in self.priors})
            moves = self._moves(wanted)
            distance = _sizes(moves).max()
            reversals += int(np.vdot(moves, last) < 0)  # Kesten's rule: steps shrink each time that they turn back
            share = 1 / (1 + reversals / 2) / max(distance, 1)
            self.changes = Changes(*(old + share * (new - old) for old, new in zip(self.changes, wanted, strict=True)))
            self.temperatures, last = found.next, moves
            if distance < CONVERGED or (number == MOST_STEPS and share * distance < CONVERGED):
                return True
            if not network.has_all_flows:
                self.temperatures = network.run(self.changes, self.temperatures).next
            found = network.run(self.changes, self.temperatures, exchange=True)
            stale = [
                kind
                for row, kind in enumerate(("loss", "delay"))
                if kind in kinds and _sizes(self._moves(taken_at[kind]))[row] > RENEWED_AFTER
            ]
            self._differentiate(stale, found, None if network.has_walls else found)
            taken_at |= dict.fromkeys(stale, self.changes)
        return False

    def _moves(self, other: Changes) -> Floats:
        """From the present changes, in longest steps. It has a row for each kind, as each sensor sees it."""
        seen = self._seen.any(axis=1)
        moves = [shares[seen] @ (new - old) for shares, new, old in zip(self._shares, other, self.changes, strict=True)]
        return np.array(moves) / column(LONGEST_STEPS.values())

    def _differentiate(self, kinds: list[str], found: Pass, as_inertia: Pass | None) -> None:
        """Flows that no meter holds may follow. Only for the delay does it matter that walls spread fronts out."""
        network, base = self._network, None

        def misses(changes: Changes, run: Pass | None = None) -> Floats:
            run = run or network.run(changes, self.temperatures)
            return (run if network.has_all_flows else network.run(changes, run.next)).misses

        for kind in kinds:
            nudged = self.changes._replace(**{kind: getattr(self.changes, kind) + NUDGES[kind]})
            if kind == "delay" and network.has_walls:
                change = network.run(nudged, self.temperatures, exchange=True).misses - found.misses
            else:
                base = misses(self.changes, as_inertia) if base is None else base
                change = misses(nudged) - base
            self._derivatives[:, list(NUDGES).index(kind)] = _smoothed(change) / NUDGES[kind]

    def _linear_fit(self, found: Pass) -> Posterior:
        """Each sensor's readings come down to a few observations, one for each way in which they can change."""
        sensors, misses, seen = self._network.sensors, found.misses, self._seen & np.isfinite(found.misses)
        noises = [noise_of(own[rows]) for own, rows in zip(misses, seen, strict=True)]
        scatters = np.where(seen.any(axis=1), [noise.scatter_k for noise in noises], np.nan)
        self.erratic = {row: float(scatters[row]) for row in far_above_peers(scatters, sensors)}
        now = np.column_stack([shares @ own for shares, own in zip(self._shares, self.changes, strict=True)])
        seen[list(self.erratic)] = False
        shared = shared_noise(misses, self._derivatives, seen)
        loadings, by_shared = [np.zeros((0, len(NUDGES) + 1))], [np.zeros((0, len(shared)))]
        observed, owners, load_errors = [np.zeros(0)], [], np.zeros(len(sensors))
        for row in np.flatnonzero(seen.any(axis=1)):
            slopes, root = self._derivatives[row][:, seen[row]], np.sqrt(noises[row].weights)
            if self._network.regulates and sensors[row].quantity in ("return_c", "heat_mw"):
                slopes[0] = slopes[0].mean()  # real returns follow the load in ways that would pass for a loss
            left, sizes, right = np.linalg.svd((np.vstack([slopes, np.ones_like(root)]) * root).T, full_matrices=False)
            kept = sizes > 0.02
            loadings.append(sizes[kept, None] * right[kept])
            observed.append(left[:, kept].T @ (root * (now[row] @ slopes - misses[row, seen[row]])))
            by_shared.append(left[:, kept].T @ (root * slopes[-1] * shared[:, seen[row]]).T)
            owners += [row] * kept.sum()
            if sensors[row].quantity == LOAD or (sensors[row].kind is Station and not self._network.regulates):
                load_errors[row] = ratio(noises[row].lasting_k, np.sqrt(np.mean(slopes[0] ** 2)))
        table, columns = np.vstack(loadings), dict[str, Floats]()
        for number, kind in enumerate(NUDGES):
            columns |= self.hierarchy.weights(kind, table[:, [number]] * self._shares[number][owners])
        columns[OFFSET] = table[:, -1:] * (np.array(owners, int)[:, None] == np.arange(len(sensors)))
        columns[OFFSET] *= self.offset_scales
        # A load that the study has wrong looks like a loss, by as much as its misses last.
        columns[LOAD_ERROR] = table[:, :1] * load_errors[owners, None]
        columns[SHARED_NOISE] = np.vstack(by_shared)
        posterior = Posterior(columns, self.priors, np.concatenate(observed))
        posterior.learn()
        return posterior


def _smoothed(slopes: Floats) -> Floats:
    """Over three steps. Else the fit seeks the fraction of a step that best averages out the supply's noise."""
    sums, counts = (convolve1d(part, np.ones(3), axis=1) for part in (np.nan_to_num(slopes), np.isfinite(slopes) * 1.0))
    return ratio(sums, counts)


def _sizes(moves: Floats) -> Floats:
    return np.sqrt(np.nan_to_num(row_means(moves**2)))


def far_above_peers(errors_k: Floats, sensors: Sequence[Sensor]) -> list[int]:
    """The sensors whose error is many times that of the others of their quantity, of which there must be two."""
    found, quantities = [], np.array([sensor.quantity for sensor in sensors])
    for row in np.flatnonzero(errors_k > WRONG_K).tolist():
        peers = np.delete(np.where(quantities == quantities[row], errors_k, np.nan), row)
        if np.isfinite(peers).sum() > 1 and errors_k[row] > ERRATIC * np.nanmedian(peers):
            found.append(row)
    return found
