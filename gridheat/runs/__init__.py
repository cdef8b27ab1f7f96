"""The jobs that users start: each takes a study, and gives results."""
