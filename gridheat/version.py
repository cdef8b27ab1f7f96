"""The version of gridheat."""

__version__ = "0.2.0"
