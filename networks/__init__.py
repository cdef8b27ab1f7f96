"""Ready studies, and generators of test networks."""

from gridheat.networks.generated import random_heat_network, random_study, winter_profiles
from gridheat.networks.ready import example, examples

__all__ = ["example", "examples", "random_heat_network", "random_study", "winter_profiles"]
