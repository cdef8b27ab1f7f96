"""A linear fit with normal priors, whose widths are learnt from the data. A few outliers may get a far wider prior.

It solves in the space of the observations, which are fewer than the parameters. Each observation has a variance of 1.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from gridheat.arrays import Floats

PRIOR_COUNT = 4.0  # a width that is learnt starts as if it had been seen in this many values
LEAST_Z = 4.0  # of an outlier; by chance, one value in 16,000 reaches it
OUTLIER_SPREAD = 10.0
MOST_OUTLIERS = 0.25  # as a share of a group; one is always allowed
FINAL_ROUNDS = 4  # of learning the widths, once the outliers are chosen
ROUNDS_PER_OUTLIER = 2


@dataclass
class Prior:
    """The prior of a group of parameters, around 0. It carries what was learnt from one linear fit to the next.

    Attributes:
        least_outlier: If set, a parameter of at least this size may become an outlier.
        bonus: Added to the square of an outlier's z, to prefer this group where another could explain the same.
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
        self._columns = columns
        self._priors = priors
        self._observed = observed
        self._grams = {group: block @ block.T for group, block in columns.items()}
        self._invert()

    def learn(self) -> None:
        """Choose the outliers and learn the widths.

        Outliers join one by one, the most evident first. Each must still stand out once the widths have followed.
        """
        for group, prior in self._priors.items():
            for number in sorted(prior.outliers):
                if not self._stands_out(group, number):
                    prior.outliers.remove(number)
                    self._invert()
        while candidate := self._most_evident():
            group, number = candidate
            prior = self._priors[group]
            prior.outliers.add(number)
            self._invert()
            self._learn_spreads(ROUNDS_PER_OUTLIER)
            if not self._stands_out(group, number):
                prior.outliers.remove(number)
                self._invert()
                break
        self._learn_spreads(FINAL_ROUNDS)

    def mean(self, group: str) -> Floats:
        return self._variances(group) * (self._columns[group].T @ self._weights)

    def spreads(self, sums: Mapping[str, Floats]) -> tuple[Floats, Floats]:
        """The prior and the posterior spread of weighted sums of parameters. ``sums`` has a row of weights for each."""
        before = sum(weights**2 @ self._variances(group) for group, weights in sums.items())
        covariances = sum(
            self._columns[group] @ (weights * self._variances(group)).T for group, weights in sums.items()
        )
        explained = (covariances * (self._inverse @ covariances)).sum(axis=0)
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
            for group, prior in self._priors.items():
                if not prior.is_learnt:
                    continue
                outliers = sorted(prior.outliers)
                free = self._columns[group][:, outliers]
                values = np.delete(self.mean(group), outliers)
                precision = np.vdot(self._inverse, self._grams[group]) - np.vdot(free, self._inverse @ free)
                squares = values @ values + PRIOR_COUNT * prior.first_spread**2
                learnt[group] = float(np.sqrt(squares / (prior.spread**2 * precision + PRIOR_COUNT)))
            changed = any(abs(spread / self._priors[group].spread - 1) > 0.05 for group, spread in learnt.items())
            if not changed:
                return
            for group, spread in learnt.items():
                self._priors[group].spread = spread
            self._invert()

    def _evidence(self, group: str, chosen: slice | list[int] = slice(None)) -> Floats:
        """The z of what each parameter would be if it were free, or 0 if that is no outlier.

        A parameter is no outlier if it is small, or if the data are too imprecise to have shown a small one.
        """
        columns, prior = self._columns[group][:, chosen], self._priors[group]
        precision = np.maximum((columns * (self._inverse @ columns)).sum(axis=0), 1e-12)
        size = columns.T @ self._weights / precision
        variance = 1 / precision - self._variances(group)[chosen] + prior.spread**2
        least = prior.least_outlier or 0
        z = np.abs(size) / np.sqrt(np.maximum(variance, 1e-12))
        is_outlier = (z > LEAST_Z) & (np.abs(size) >= least) & (variance - prior.spread**2 < least**2)
        return z * is_outlier

    def _stands_out(self, group: str, number: int) -> bool:
        return bool(self._evidence(group, [number])[0])

    def _most_evident(self) -> tuple[str, int] | None:
        """The group and the number of the best candidate for a further outlier."""
        best_score = 0.0
        candidate = None
        for group, prior in self._priors.items():
            count = self._columns[group].shape[1]
            if prior.least_outlier is None or not count or len(prior.outliers) >= max(MOST_OUTLIERS * count, 1):
                continue
            z = self._evidence(group)
            scores = np.where(z > 0, z**2 + prior.bonus, 0)
            scores[list(prior.outliers)] = 0
            if scores.max() > best_score:
                best_score = scores.max()
                candidate = group, int(scores.argmax())
        return candidate
