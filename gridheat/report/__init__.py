"""Results as people see them: the console's overview, and ``report.html`` with its figures."""
