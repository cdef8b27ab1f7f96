"""Benders decomposition between processes: the power operator is an HTTP client, and each heat operator a service."""
