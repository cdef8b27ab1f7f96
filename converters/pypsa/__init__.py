"""PyPSA networks, in and out. Reading one does not need PyPSA."""
