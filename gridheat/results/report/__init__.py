"""``report.html`` and its figures. Nothing here is imported until a report or a figure is asked for."""
