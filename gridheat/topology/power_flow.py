"""Newton's method for the AC power flow of many steps at once.

It starts from the last voltages, and uses the Jacobian that also gives the optimiser its sensitivities.
"""

from __future__ import annotations

import numpy as np

from gridheat.arrays import Bools, Floats
from gridheat.topology.ac_grid import AcGrid, Jacobian, Phasors, moved

SOLVED = 1e-10  # the largest change of an angle or a magnitude that is still to come
LONGEST_STEP = 0.15  # of a magnitude, or of the angle across a line
VOLTAGES_PU = 0.7, 1.5  # no iterate leaves these, since Newton's method may not return from beyond voltage collapse
MOST_ITERATIONS = 30
SLOW = 0.2  # a step that is more than this share of the one before calls for a new Jacobian


def power_flow(ac: AcGrid, voltage: Phasors, specified: Phasors) -> tuple[Phasors, Bools]:
    """The voltages, and the steps in which they are a solution. In the others they lie on the way toward one.

    Args:
        specified: As ``AcGrid.given``.
    """
    voltage = voltage.copy()
    is_solved = np.zeros(voltage.shape[1], bool)
    steps = np.arange(voltage.shape[1])
    jacobian = None
    before = np.inf
    for _ in range(MOST_ITERATIONS):
        now = voltage[:, steps]
        jacobian = jacobian or Jacobian(ac, now)
        step = jacobian.step(specified[:, steps] - ac.given(now))
        size = np.abs(step).max(axis=0)
        share = _share_to_take(ac, now, step)
        voltage[:, steps] = moved(now, step * share)
        is_solved[steps] = size < SOLVED
        goes_on = (size >= SOLVED) & (size * share >= SOLVED)
        if not goes_on.any():
            break
        if (size > SLOW * before)[goes_on].any() or (share < 1).any():
            steps = steps[goes_on]
            jacobian = None
            before = np.inf
        else:
            before = size
    return voltage, is_solved


def _share_to_take(ac: AcGrid, voltage: Phasors, step: Phasors) -> Floats:
    start, end = ac.grid.ends
    longest = np.abs(np.vstack([step.imag, step.real[start] - step.real[end]])).max(axis=0)
    room = np.where(step.imag < 0, np.abs(voltage) - VOLTAGES_PU[0], VOLTAGES_PU[1] - np.abs(voltage))
    to_edge = (np.maximum(room, 0) / np.maximum(np.abs(step.imag), 1e-300)).min(axis=0)
    return np.minimum(LONGEST_STEP / np.maximum(longest, LONGEST_STEP), to_edge)
