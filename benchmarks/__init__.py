"""gridheat beside its peers, as ratios that are measured in one run. Start it with ``python -m benchmarks``."""
