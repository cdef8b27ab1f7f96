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

NUDGES = {"loss": 0.1, "delay": 0.05, "return_k": 0.5, "supply_k": 0.5}  # the steps of the finite differences
LONGEST_STEPS = {"loss": 0.8, "delay": 0.25, "return_k": 10.0, "supply_k": 10.0}  # within which the derivatives hold
RENEWED_AFTER = 0.4  # of a longest step; after such a move, the derivatives are taken again
CONVERGED = 0.01  # of a longest step
MOST_STEPS = 30
MOVED_K = 2.0  # a supply that stays within this range shows only its sensor's noise
METER_SCALE = 4.0  # a heat meter that is 2.5 % off is this many times as wrong as a usual thermometer
ERRATIC = 6.0  # times the median error of the other sensors; for one reading, that is four standard deviations


class Fit:
    """The most probable changes to a network, given the readings that are ``seen``.

    ``first`` and ``before`` are both passes of the unchanged study from the temperatures ``start``. In ``first`` the
    pipes' walls are mere inertia, and in ``before`` they exchange heat with the water.
    """

    def __init__(
        self,
        network: MeteredNetwork,
        start: Temperatures,
        first: Pass,
        before: Pass,
        seen: Bools,
        show_progress: Callable[[str], None],
    ) -> None:
        self._network = network
        self._seen = seen
        self.temperatures = start
        self.hierarchy = Hierarchy(network)
        self.priors = priors()
        self._shares = shares_of(network, before)
        is_meter = [sensor.quantity == "heat_mw" and network.regulates for sensor in network.sensors]
        self.offset_scales = np.where(is_meter, METER_SCALE, 1.0)
        self.changes = network.unchanged
        self.erratic: dict[int, float] = {}  # by sensor, its scatter
        supply_range_k = np.ptp(np.quantile(network.supply_c, [0.02, 0.98], axis=1), axis=0)
        self.has_moved = bool((supply_range_k > MOVED_K).any())
        self._derivatives = np.zeros((len(seen), len(NUDGES), seen.shape[1]))  # by sensor, kind of change and step
        self.converged = self._descend(first, before, show_progress)

    def _descend(self, first: Pass, current: Pass, show_progress: Callable[[str], None]) -> bool:
        """Step toward the optimum, and return whether the steps converged."""
        network = self._network
        can_fit = {"delay": self.has_moved, "return_k": network.regulates}
        kinds = [kind for kind in NUDGES if can_fit.get(kind, True)]
        differentiated_at = dict.fromkeys(kinds, self.changes)
        last_moves = self._moves(self.changes)
        reversals = 0
        self._differentiate(kinds, current, first)
        for number in range(1, MOST_STEPS + 1):
            show_progress(f"step {number} of the fit")
            self.posterior = self._linear_fit(current)
            wanted = self.hierarchy.changes({group: self.posterior.mean(group) for group in self.priors})
            moves = self._moves(wanted)
            distance = _sizes(moves).max()
            reversals += int(
                np.vdot(moves, last_moves) < 0
            )  # Kesten's rule: steps shrink each time that they turn back
            share = 1 / (1 + reversals / 2) / max(distance, 1)
            self.changes = Changes(*(old + share * (new - old) for old, new in zip(self.changes, wanted, strict=True)))
            self.temperatures = current.next
            last_moves = moves
            if distance < CONVERGED or (number == MOST_STEPS and share * distance < CONVERGED):
                return True
            if not network.has_all_flows:
                self.temperatures = network.run(self.changes, self.temperatures).next
            current = network.run(self.changes, self.temperatures, exchange=True)
            stale = [
                kind
                for row, kind in enumerate(("loss", "delay"))
                if kind in kinds and _sizes(self._moves(differentiated_at[kind]))[row] > RENEWED_AFTER
            ]
            self._differentiate(stale, current, None if network.has_walls else current)
            differentiated_at |= dict.fromkeys(stale, self.changes)
        return False

    def _moves(self, other: Changes) -> Floats:
        """The distance from the present changes to ``other`` in longest steps, by kind of change and sensor."""
        seen = self._seen.any(axis=1)
        moves = [shares[seen] @ (new - old) for shares, new, old in zip(self._shares, other, self.changes, strict=True)]
        return np.array(moves) / column(LONGEST_STEPS.values())

    def _differentiate(self, kinds: list[str], current: Pass, as_inertia: Pass | None) -> None:
        """Renew the derivatives for these kinds of change. Flows that no meter holds may follow a change.

        Only the delay needs walls that exchange heat, since they spread fronts out. The others take walls as inertia,
        and ``as_inertia`` is such a pass at the present changes, if one is at hand.
        """
        network = self._network
        base = None

        def misses(changes: Changes, run: Pass | None = None) -> Floats:
            run = run or network.run(changes, self.temperatures)
            return (run if network.has_all_flows else network.run(changes, run.next)).misses

        for kind in kinds:
            nudged = self.changes._replace(**{kind: getattr(self.changes, kind) + NUDGES[kind]})
            if kind == "delay" and network.has_walls:
                change = network.run(nudged, self.temperatures, exchange=True).misses - current.misses
            else:
                base = misses(self.changes, as_inertia) if base is None else base
                change = misses(nudged) - base
            self._derivatives[:, list(NUDGES).index(kind)] = _smoothed(change) / NUDGES[kind]

    def _linear_fit(self, current: Pass) -> Posterior:
        """The posterior of the fit, linearised at the pass ``current``.

        An SVD reduces each sensor's readings to a few observations: one for each direction in which the parameters
        can move them.
        """
        sensors = self._network.sensors
        misses = current.misses
        seen = self._seen & np.isfinite(misses)
        noises = [noise_of(sensor_misses[steps]) for sensor_misses, steps in zip(misses, seen, strict=True)]
        scatters = np.where(seen.any(axis=1), [noise.scatter_k for noise in noises], np.nan)
        self.erratic = {row: float(scatters[row]) for row in far_above_peers(scatters, sensors)}
        seen[list(self.erratic)] = False
        changes_by_sensor = np.column_stack(
            [shares @ change for shares, change in zip(self._shares, self.changes, strict=True)]
        )
        shared = shared_noise(misses, self._derivatives, seen)

        loadings = [np.zeros((0, len(NUDGES) + 1))]  # a column for each kind of change, and a last one for the offset
        noise_loadings = [np.zeros((0, len(shared)))]
        observed = [np.zeros(0)]
        owners = []  # the sensor of each observation
        load_errors = np.zeros(len(sensors))
        for row in np.flatnonzero(seen.any(axis=1)):
            slopes = self._derivatives[row][:, seen[row]]
            root_weights = np.sqrt(noises[row].weights)
            if self._network.regulates and sensors[row].quantity in ("return_c", "heat_mw"):
                slopes[0] = slopes[0].mean()  # real returns follow the load in ways that would pass for a loss
            design = (np.vstack([slopes, np.ones_like(root_weights)]) * root_weights).T
            left, singular_values, right = np.linalg.svd(design, full_matrices=False)
            kept = singular_values > 0.02
            projection = left[:, kept].T
            loadings.append(singular_values[kept, None] * right[kept])
            observed.append(projection @ (root_weights * (changes_by_sensor[row] @ slopes - misses[row, seen[row]])))
            noise_loadings.append(projection @ (root_weights * slopes[-1] * shared[:, seen[row]]).T)
            owners += [row] * kept.sum()
            if sensors[row].quantity == LOAD or (sensors[row].kind is Station and not self._network.regulates):
                load_errors[row] = ratio(noises[row].lasting_k, np.sqrt(np.mean(slopes[0] ** 2)))

        table = np.vstack(loadings)
        columns: dict[str, Floats] = {}
        for number, kind in enumerate(NUDGES):
            columns |= self.hierarchy.weights(kind, table[:, [number]] * self._shares[number][owners])
        columns[OFFSET] = table[:, -1:] * (np.array(owners, int)[:, None] == np.arange(len(sensors)))
        columns[OFFSET] *= self.offset_scales
        # An error in the study's load looks like a loss, and more so the longer the sensor's misses persist.
        columns[LOAD_ERROR] = table[:, :1] * load_errors[owners, None]
        columns[SHARED_NOISE] = np.vstack(noise_loadings)
        posterior = Posterior(columns, self.priors, np.concatenate(observed))
        posterior.learn()
        return posterior


def _smoothed(slopes: Floats) -> Floats:
    """Means of three steps. Else the fit seeks the fraction of a step that best averages out the supply's noise."""
    sums = convolve1d(np.nan_to_num(slopes), np.ones(3), axis=1)
    counts = convolve1d(np.isfinite(slopes) * 1.0, np.ones(3), axis=1)
    return ratio(sums, counts)


def _sizes(moves: Floats) -> Floats:
    """The root mean square of each row."""
    return np.sqrt(np.nan_to_num(row_means(moves**2)))


def far_above_peers(errors_k: Floats, sensors: Sequence[Sensor]) -> list[int]:
    """The rows of the sensors whose error is many times that of their peers: two or more others of their quantity."""
    quantities = np.array([sensor.quantity for sensor in sensors])
    outliers = []
    for row in np.flatnonzero(errors_k > WRONG_K).tolist():
        peers = np.delete(np.where(quantities == quantities[row], errors_k, np.nan), row)
        if np.isfinite(peers).sum() > 1 and errors_k[row] > ERRATIC * np.nanmedian(peers):
            outliers.append(row)
    return outliers
