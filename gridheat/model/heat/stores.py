"""placeholder"""

from gridheat.model.algebra import *


def add_stores(system, circuit, ranges):
    system.block.h = variables(len(system.district.stations), system.steps, 0)
    system.deliver(Affine.of(system.block.h))
