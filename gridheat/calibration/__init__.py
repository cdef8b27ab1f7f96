"""Fitting a study to the measurements of its heat networks."""
