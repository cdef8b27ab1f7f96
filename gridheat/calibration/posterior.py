"""A linear fit with normal priors, whose widths are learnt from the data, and from which a few values may break out.

It works among the observations, which are fewer than the parameters. Each observation has a variance of 1.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from gridheat.arrays import Floats

PRIOR_COUNT = 4.0  # a width that is learnt starts as if it had been seen in so many values
LEAST_Z = 4.0  # of a value that breaks out; by chance, one in 16,000 does
OUTLIER_SPREAD = 10.0
MOST_OUTLIERS = 0.25  # of a group, or one
FIRST_ROUNDS, LATER_ROUNDS = 4, 2


@dataclass
class Prior:
    """Of a group of parameters around 0. It carries on what was learnt from one fit to the next.

    Attributes:
        least_outlier: If set, a parameter of at least this size may break out.
        bonus: Added to the square of its z, where another group could explain the same.
    """

    first_spread: float
    is_learnt: bool = False
    least_outlier: float | None = None
    bonus: float = 0.0
    outliers: set[int] = field(default_factory=set)

    def __post_init__(self) -> None:
        self.spread = self.first_spread

    def variances(self, count: int) -> Floats:
        variances = np.full(count, self.spread**2)
        variances[list(self.outliers)] = OUTLIER_SPREAD**2
        return variances


class Posterior:
    """``columns`` holds, for each group, what each of its parameters adds to each observation."""

    def __init__(self, columns: Mapping[str, Floats], priors: Mapping[str, Prior], observed: Floats) -> None:
        self._columns, self._priors, self._observed = columns, priors, observed
        self._grams = {name: own @ own.T for name, own in columns.items()}
        self._invert()

    def learn(self) -> None:
        """The outliers one by one, the most evident first. Each must still stand out once the widths have followed."""
        for group, number in [(g, n) for g, prior in self._priors.items() for n in sorted(prior.outliers)]:
            if not self._stands_out(group, number):
                self._priors[group].outliers.remove(number)
                self._invert()
        while candidate := self._most_evident():
            prior = self._priors[candidate[0]]
            prior.outliers.add(candidate[1])
            self._invert()
            self._learn_spreads(LATER_ROUNDS)
            if not self._stands_out(*candidate):
                prior.outliers.remove(candidate[1])
                self._invert()
                break
        self._learn_spreads(FIRST_ROUNDS)

    def mean(self, group: str) -> Floats:
        return self._variances(group) * (self._columns[group].T @ self._weights)

    def spreads(self, sums: Mapping[str, Floats]) -> tuple[Floats, Floats]:
        """Before and after the observations, of weighted sums of parameters. ``sums`` has a row of weights for each."""
        before = sum(weights**2 @ self._variances(group) for group, weights in sums.items())
        shared = sum(self._columns[group] @ (weights * self._variances(group)).T for group, weights in sums.items())
        explained = (shared * (self._inverse @ shared)).sum(axis=0)
        return np.sqrt(before), np.sqrt(np.maximum(before - explained, 0))

    def _variances(self, group: str) -> Floats:
        return self._priors[group].variances(self._columns[group].shape[1])

    def _invert(self) -> None:
        covariance = np.eye(len(self._observed))
        for group, prior in self._priors.items():
            free = self._columns[group][:, sorted(prior.outliers)]
            covariance += prior.spread**2 * self._grams[group]
            if prior.outliers:
                covariance += (OUTLIER_SPREAD**2 - prior.spread**2) * free @ free.T
        self._inverse = np.linalg.inv(covariance)
        self._weights = self._inverse @ self._observed

    def _learn_spreads(self, rounds: int) -> None:
        """By MacKay's rule: the squares of the values, over the number of them that the data determine."""
        for _ in range(rounds):
            learnt = {}
            for group, prior in ((group, prior) for group, prior in self._priors.items() if prior.is_learnt):
                outliers = sorted(prior.outliers)
                free, values = self._columns[group][:, outliers], np.delete(self.mean(group), outliers)
                told = np.vdot(self._inverse, self._grams[group]) - np.vdot(free, self._inverse @ free)
                squares = values @ values + PRIOR_COUNT * prior.first_spread**2
                learnt[group] = float(np.sqrt(squares / (prior.spread**2 * told + PRIOR_COUNT)))
            changed = any(abs(spread / self._priors[group].spread - 1) > 0.05 for group, spread in learnt.items())
            if not changed:
                return
            for group, spread in learnt.items():
                self._priors[group].spread = spread
            self._invert()

    def _evidence(self, group: str, chosen: slice | list[int] = slice(None)) -> Floats:
        """The z of what each parameter would be if it were free, or 0 if that is no outlier.

        It is none if it is small, or if the data are too blunt to have shown a small one.
        """
        columns, prior = self._columns[group][:, chosen], self._priors[group]
        precision = np.maximum((columns * (self._inverse @ columns)).sum(axis=0), 1e-12)
        size = columns.T @ self._weights / precision
        variance = 1 / precision - self._variances(group)[chosen] + prior.spread**2
        least, z = prior.least_outlier or 0, np.abs(size) / np.sqrt(np.maximum(variance, 1e-12))
        return z * ((z > LEAST_Z) & (np.abs(size) >= least) & (variance - prior.spread**2 < least**2))

    def _stands_out(self, group: str, number: int) -> bool:
        return bool(self._evidence(group, [number])[0])

    def _most_evident(self) -> tuple[str, int] | None:
        best, found = 0.0, None
        for group, prior in self._priors.items():
            count = self._columns[group].shape[1]
            if prior.least_outlier is None or not count or len(prior.outliers) >= max(MOST_OUTLIERS * count, 1):
                continue
            z = self._evidence(group)
            scores = np.where(z > 0, z**2 + prior.bonus, 0)
            scores[list(prior.outliers)] = 0
            if scores.max() > best:
                best, found = scores.max(), (group, int(scores.argmax()))
        return found
