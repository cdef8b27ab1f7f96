"""Plug flow through the pipes: flows in, temperatures out.

The optimiser's engine is ``tracking``, and ``simulator`` replays every schedule. So that a fault in one shows against
the other, they share no code: ``water`` only holds the data that both are given.
"""
