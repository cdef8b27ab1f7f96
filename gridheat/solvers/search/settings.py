"""The settings of the searches. A share is one of the search's scale, which is about the cost at stake."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    """A pair holds the lowest and the highest value."""

    first_radius: float
    radii: tuple[float, float]  # below the lowest, the search has converged
    first_penalty: float  # as a share, for each kelvin of violation
    highest_penalty: float
    least_reductions: tuple[float, float]  # the share that a step must predict
    share_of_gap: float  # within those, it must predict this much of the gap to the bound
    precisions: tuple[float, float]  # of a stage; within those, 2 % of the last predicted reduction
    tolerated_violation_k: float
    most_steps: int


FLOWS = Settings(
    first_radius=0.2,  # as a share of the flow; delays go with 1 / flow, and are not linear further out
    radii=(1e-3, 0.4),
    first_penalty=0.02,  # far more than a kelvin saves, so violations are mended first
    highest_penalty=20.0,
    least_reductions=(2e-6, 1e-3),  # from twice a stage's precision, to the 0.1 % that is worth a long wait
    share_of_gap=0.03,  # on a long horizon; steps on shorter ones are cheap, and it falls with the square
    precisions=(1e-6, 1e-4),
    tolerated_violation_k=2e-4,  # the accuracy of front tracking
    most_steps=150,  # three times the most that a benchmark takes
)
LONG_HORIZON = 96  # time steps, from which on a step of the search takes seconds
CREEPING_SHARE_OF_GAP = 2e-3  # on any horizon: steps that close less would go on by the dozen
MOST_CREEPING = 5e-5  # but a gain of this share is always worth a step
WIDE_GAP = 0.01  # the target for the gap; while it is missed, another start is tried
PENALTY_GROWTH = 30.0  # so two rises lead from the first penalty to the highest

SET_POINTS = Settings(
    first_radius=0.4,  # 12 K of supply, or 60 % of the flow's shares
    radii=(2e-3, 0.7),
    first_penalty=0.1,  # of one time step's cost: a little more than the heat of a kelvin is worth
    highest_penalty=1e3,
    least_reductions=(2e-5, 5e-4),  # below the first, the simulation's own noise decides
    share_of_gap=0.01,
    precisions=(1e-6, 1e-3),
    tolerated_violation_k=5e-3,  # a hundredth of what the replay allows
    most_steps=60,  # three times the most that a benchmark takes
)
STRICT = 30.0  # a correction's penalty over that of the merit function, so that it mends all that it can
MOVE_COST = 0.6  # of a correction's move, over the penalty: below 1, so that moving is cheaper than a violation
UNREST_COST = 5e-5  # too little to change the optimum, but set points that do not matter stay calm
FIRST_ROUGH_COST = 2e-3  # smooth moves are predicted better, so the search begins with those
ROUGH_COSTS = 5e-4, 1e-2  # after a poor step; at the highest, the radius shrinks instead
MOST_CORRECTIONS = 24  # each takes about a third off the violation, so these take it from 20 K to the tolerance
CORRECTIONS_AT_CTRL_C = 4  # the user is waiting
TIME_FOR_CORRECTIONS = 0.2  # of a time limit, since a point that is not corrected is no schedule
MOST_REPAIRS = 3  # a margin can move the trouble to another consumer
SCAN_HALVINGS = 3  # they find the best constant supply within an eighth of the range, and the steps do the rest
LITTLE_GAIN = 0.01  # if the steps gain less on that, a constant supply near it could be better still
COMMITMENT_GAP = 1e-3  # to which a step chooses integers; its own error is as large
COMMITMENT_SHARE = 2e-3  # a smaller gain is not worth choosing them anew, nor a step before they are chosen
COMMITMENT_RADIUS = 0.15  # of the supply in that step, which has been found by then
MOST_COMMITMENTS = 3
COOL_LEVEL = 0.25  # of the range of the supply; the scan comes by it anyway where the best lies below the middle
