"""CSV and xlsx tables, as people save them."""

from gridheat.converters.tables.time_table import read_time_table

__all__ = ["read_time_table"]
