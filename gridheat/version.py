"""The version of gridheat."""

__version__ = "0.3.0"
