"""Plug flow through the pipes: flows in, temperatures out.

There are two ways through, and they cross a pipe by different methods. ``tracing`` follows the stations'
water and gives the optimiser its linear ``responses``. ``simulation`` runs temperatures forward in time,
as ``parcels`` or at constant flow as ``streams``, and replays every schedule.
"""
