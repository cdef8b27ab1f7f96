"""Water that stands in a pipe: how it follows the ground, and in which steps it loses its heat."""

from __future__ import annotations

import numpy as np

from gridheat.arrays import Floats, Ints, ratio


class Ground:
    """The *idle* temperature of each pipe: that of water which has stood in it for ever.

    Any other water's excess over that decays at a constant rate. Values are kelvin above ``level_c``.
    """

    def __init__(self, ground_c: Floats, decay: Floats) -> None:
        losing = decay > 0
        self.level_c = float(np.median(ground_c[losing])) if losing.any() else 0.0
        self._ground = (ground_c - self.level_c) * losing[:, None]
        self._decay = decay
        self.differs = np.count_nonzero(self._ground, axis=1) > 0
        self.at_edges = _decayed_sums(self._ground * -np.expm1(-decay)[:, None], decay, cyclic=True)

    def idle(self, pipe: Ints, time: Floats) -> Floats:
        step = np.floor(time)
        at = (pipe, step.astype(int) % self._ground.shape[1])
        return self._ground[at] + (self.at_edges[at] - self._ground[at]) * np.exp(-self._decay[pipe] * (time - step))


def loss_by_step(
    decay: Floats, steps: int, pipe: Ints, entry: Floats, age: Floats, lost: Floats, cyclic: bool
) -> Floats:
    """Spread the heat that each parcel ``lost`` over its stay, as an exponential decay does."""
    losing = np.flatnonzero((decay[pipe] > 0) & (lost != 0))
    pipe = pipe[losing]
    entry = entry[losing]
    age = np.maximum(age[losing], 1e-4)
    lost = lost[losing]
    rate = decay[pipe]
    heat = lost / -np.expm1(-rate * age)
    loss, carried = np.zeros(steps), np.zeros(len(decay) * steps)
    for time, amount in ((entry, heat), (entry + age, lost - heat)):
        time = time % steps if cyclic else np.minimum(time, steps)
        step = np.minimum(time.astype(int), steps - 1)
        at_once = amount * -np.expm1(-rate * (step + 1 - time))
        loss += np.bincount(step, at_once, steps)
        carried += np.bincount(pipe * steps + step, amount - at_once, len(carried))
    return loss - np.expm1(-decay) @ _decayed_sums(carried.reshape(-1, steps), decay, cyclic)[:, :-1]


def _decayed_sums(added: Floats, decay: Floats, cyclic: bool) -> Floats:
    """At each step edge, what is left of all that was ``added`` at the ends of the steps before."""
    steps = added.shape[1]
    kept = np.exp(-decay)
    sums = np.zeros((steps + 1, len(added)))
    for step, more in enumerate(added.T):
        sums[step + 1] = sums[step] * kept + more
    if cyclic:
        sums += ratio(sums[-1], -np.expm1(-decay * steps)) * np.exp(-decay * np.arange(steps + 1)[:, None])
    return sums.T
