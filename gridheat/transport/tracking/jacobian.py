"""The Jacobian of the temperatures by the flow controls.

More flow brings fronts earlier, shortens the time in which water cools, and changes how streams mix.
Markers are released at the stations and carry the derivatives of those three along. The markers on the
step edges give the motion of the fronts exactly; the other two effects are averaged over all markers.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np
from scipy.sparse import csr_array

from gridheat.arrays import Floats, Groups, Ints, ratio, sum_rows
from gridheat.topology.controls import Controls
from gridheat.topology.district import District
from gridheat.topology.flows import Flows
from gridheat.transport.tracking.flow_field import FlowField
from gridheat.transport.tracking.responses import Response

NUDGE = 1e-7  # of a step: keeps the markers on its edges inside it
SMALLEST_SHARE = 3e-3  # in a mesh, paths that make up less of a stream are not followed
LONGEST_TRAVEL = 96  # steps


@dataclass
class _Markers:
    """Markers at nodes. Time is in steps since the start of the step in which each was released."""

    origin: Ints  # station × steps + step
    edge: Floats  # −1 at the start of that step, +1 at its end
    node: Ints
    time: Floats
    mass: Floats  # what the marker stands for
    share: Floats  # of the stream at its node
    exponent: Floats  # of its decay
    time_rate: Floats  # of the arrival time by the time of release
    exponent_rate: Floats
    # The derivatives of the time, the exponent and the log of the share: by marker, control and step since release.
    slopes: Floats

    def take(self, chosen: Ints) -> _Markers:
        return _Markers(*(getattr(self, field.name)[chosen] for field in fields(self)))


@dataclass(frozen=True)
class _Arrivals:
    """Markers at consumers, with the terms that both sides need. Steps are those of the flow field."""

    cell: Ints  # consumer × steps + step
    origin: Ints
    mass: Floats
    kept: Floats
    swept: Floats  # the mass that passes the consumer while the marker's front moves by a step
    slopes: Floats


def supply_jacobian(
    district: District, flows: Flows, controls: Controls, supply_c: Floats, arriving_c: Floats, cyclic: bool
) -> csr_array:
    """The derivative of each consumer's mean supply temperature (rows) by each control and step (columns)."""
    side = district.supply
    steps = district.horizon.steps
    step_s = district.horizon.step_s
    field = FlowField.from_stations(side, flows.supply, flows.station, step_s, cyclic)
    arrivals = _arrivals(field, flows.consumer * step_s, controls.supply * step_s, controls.station * step_s)
    ground = _mean_ground(district)[arrivals.cell % steps]
    excess = arrivals.kept * (supply_c.ravel()[arrivals.origin] - ground)
    above_mean = excess + ground - arriving_c.ravel()[arrivals.cell]
    weight = arrivals.mass / np.bincount(arrivals.cell, arrivals.mass)[arrivals.cell]
    front = arrivals.swept / (flows.consumer.ravel()[arrivals.cell] * step_s)
    terms = np.array([front * above_mean, -weight * excess, weight * above_mean])
    return _assemble(arrivals, terms, arrivals.cell, arriving_c.size, steps)


def return_jacobian(
    district: District, flows: Flows, controls: Controls, return_: Response, leaving_c: Floats, cyclic: bool
) -> csr_array:
    """The derivative of each station's mean return temperature, while the consumers' returns stay as they are."""
    side = district.return_
    steps = district.horizon.steps
    step_s = district.horizon.step_s
    field = FlowField.from_stations(side, flows.return_, flows.station, step_s, cyclic)
    changes = -controls.return_[:, :, ::-1] * step_s, controls.station[:, :, ::-1] * step_s
    arrivals = _arrivals(field, flows.consumer[:, ::-1] * step_s, *changes)
    cell, row = (index + steps - 1 - 2 * (index % steps) for index in (arrivals.cell, arrivals.origin))  # in true time
    return_c = return_(leaving_c).ravel()
    ground = np.resize(_mean_ground(district), leaving_c.size)
    excess = leaving_c.ravel() - ground
    above_mean = arrivals.kept * excess[cell] + ground[cell] - return_c[row]
    terms = np.array(
        [arrivals.swept * above_mean, -arrivals.mass * arrivals.kept * excess[cell], arrivals.mass * above_mean]
    )
    moved = _assemble(arrivals, terms / (flows.station.ravel()[row] * step_s), row, return_c.size, steps, reverse=True)

    # More flow through a consumer also gives its water more weight in the mix.
    consumer = cell // steps
    overall = _mean_by(consumer, arrivals.kept, arrivals.mass, len(leaving_c), 1.0)
    kept = _mean_by(cell, arrivals.kept, arrivals.mass, leaving_c.size, np.nan)
    kept = np.maximum(np.where(np.isnan(kept), np.repeat(overall, steps), kept), 0.05)
    entry = return_.matrix.tocoo()
    values = entry.data * (excess[entry.col] + (ground[entry.col] - return_c[entry.row]) / kept[entry.col])
    columns = controls.group[entry.col // steps] * steps + entry.col % steps
    return moved + csr_array((values, (entry.row, columns)), moved.shape)


def _mean_by(key: Ints, values: Floats, mass: Floats, count: int, otherwise: float) -> Floats:
    return ratio(np.bincount(key, values * mass, count), np.bincount(key, mass, count), otherwise)


def _mean_ground(district: District) -> Floats:
    side = district.supply
    mean = ratio(side.loss_kg_s @ side.ground_c, side.loss_kg_s.sum())
    return np.broadcast_to(mean, district.horizon.steps)


def _assemble(arrivals: _Arrivals, terms: Floats, row: Ints, rows: int, steps: int, reverse: bool = False) -> csr_array:
    """Sum ``terms`` × the markers' slopes by row, and turn steps since release into steps of the horizon."""
    keys, key_of = np.unique(row * steps + arrivals.origin % steps, return_inverse=True)
    _, _, controls, band = arrivals.slopes.shape
    values = np.einsum("qm,mqhb->mhb", terms, arrivals.slopes).reshape(len(row), controls * band)
    summed = csr_array((np.ones(len(row)), (key_of, np.arange(len(row)))), (len(keys), len(row))) @ values
    key, entry = np.nonzero(summed)
    step = (keys[key] + entry % band) % steps
    columns = entry // band * steps + (steps - 1 - step if reverse else step)
    return csr_array((summed[key, entry], (keys[key] // steps, columns)), (rows, controls * steps))


def _arrivals(field: FlowField, consumer_flow: Floats, pipe_change: Floats, station_change: Floats) -> _Arrivals:
    side, steps = field.side, field.steps
    consumers_at = Groups(side.consumer_at, len(side.nodes))
    parts = []
    for markers in _follow(field, pipe_change, station_change):
        owner, consumer = consumers_at.members(markers.node)
        step = (markers.origin[owner] + markers.time[owner].astype(int)) % steps
        taking = np.flatnonzero(consumer_flow[consumer, step] > 0)
        m = markers.take(owner[taking])
        consumer = consumer[taking]
        step = step[taking]
        m.slopes[:, 1] -= (m.exponent_rate / m.time_rate)[:, None, None] * m.slopes[:, 0]  # at a fixed arrival time
        flow = consumer_flow[consumer, step]
        mass = m.mass * flow / field.through[m.node, step]
        swept = m.edge * np.sign(m.time_rate) * m.share * flow
        parts.append((consumer * steps + step, m.origin, mass, np.exp(-m.exponent), swept, m.slopes))
    *scalars, slopes = zip(*parts, strict=True)
    band = max(part.shape[-1] for part in slopes)
    return _Arrivals(*map(np.concatenate, scalars), np.concatenate([_widened(part, band) for part in slopes]))  # type: ignore[call-arg]


def _widened(slopes: Floats, band: int) -> Floats:
    if slopes.shape[-1] >= band:
        return slopes
    wider = np.zeros((*slopes.shape[:-1], band), slopes.dtype)
    wider[..., : slopes.shape[-1]] = slopes
    return wider


def _follow(field: FlowField, pipe_change: Floats, station_change: Floats) -> Iterator[_Markers]:
    """The markers at the stations, and then after each further pipe."""
    side, steps = field.side, field.steps
    into = np.concatenate([side.head, side.tail, side.station_at])
    changes = [pipe_change * (field.pipe_flow > 0), -pipe_change * (field.pipe_flow < 0), station_change]
    inflow_change = np.array([sum_rows(change, into, len(side.nodes)) for change in np.concatenate(changes, axis=1)])

    def mix(m: _Markers, flow: Floats, change: Floats) -> None:
        since = m.time.astype(int)
        step = (m.origin + since) % steps
        m.share = m.share * flow / field.through[m.node, step]
        log_change = change / flow - inflow_change[:, m.node, step] / field.through[m.node, step]
        m.slopes[np.arange(len(since)), 2, :, since % steps] += log_change.T

    in_all, most = (1000, 48) if side.mixes else (160, 8)  # where streams mix, shares jump between markers
    fewest = 2 if len(side.pipes) <= 1000 else 1
    parts = int(np.clip(in_all // max(len(side.pipes), 1), fewest, most))
    station, step, place = np.nonzero(np.repeat(field.feed_flow[:, :, None] > 0, parts + 1, axis=2))
    edge = (place == parts) * 1.0 - (place == 0)
    flow = field.feed_flow[station, step]
    zeros, ones = np.zeros(len(step)), np.ones(len(step))
    time = place / parts - edge * NUDGE
    mass = flow / parts / (1 + np.abs(edge))
    slopes = np.zeros((len(step), 3, len(pipe_change), 1), np.float32)
    m = _Markers(station * steps + step, edge, side.station_at[station], time, mass, ones, zeros, ones, zeros, slopes)
    mix(m, flow, station_change[:, station, step])
    for _ in range(2 * len(side.nodes) + 20):
        yield m
        step = (m.origin + m.time.astype(int)) % steps
        owner, pipe, _ = field.leaving(m.node, step)
        wide = np.flatnonzero(m.share[owner] >= SMALLEST_SHARE)
        if not len(wide):
            return
        m, pipe = _cross(field, m.take(owner[wide]), pipe[wide], pipe_change)
        step = (m.origin + m.time.astype(int)) % steps
        flow = field.pipe_flow[pipe, step]
        mix(m, np.abs(flow), pipe_change[:, pipe, step] * np.sign(flow))


def _cross(field: FlowField, m: _Markers, pipe: Ints, pipe_change: Floats) -> tuple[_Markers, Ints]:
    """Take markers through their pipes. The mass that passes meanwhile is the pipe's content, whatever the flows."""
    steps = field.steps
    since = m.time.astype(int)
    step = (m.origin + since) % steps
    within = np.tile(m.time - since, (2, 1))
    out, leaves, _ = field.cross(field.entering(np.arange(len(pipe)), pipe, step, within, within))
    last = np.rint(m.time[out.tag] + out.ends[0, 1])  # the step in which each leaves, since its release
    kept = np.flatnonzero(last < (LONGEST_TRAVEL if field.cyclic else steps))
    marker = out.tag[kept]
    time = last[kept] + np.minimum(leaves[0, kept], 1 - 1e-12)
    last = last[kept].astype(int)
    m, pipe, since, step = m.take(marker), pipe[marker], since[marker], step[marker]
    flow_in, flow_out = field.pipe_flow[pipe, step], field.pipe_flow[pipe, out.step[kept]]
    m.mass = m.mass * np.abs(flow_in) / field.through[m.node, step]
    passed = _widened(np.zeros_like(m.slopes[:, 0]), min(int(last.max(initial=0)) + 1, steps))
    for later in range(int((last - since).max(initial=0)) + 1):
        inside = np.flatnonzero(since + later <= last)
        now = since[inside] + later
        spent = np.minimum(time[inside], now + 1) - np.maximum(m.time[inside], now)
        passed[inside, :, now % steps] += (pipe_change[:, pipe[inside], (step[inside] + later) % steps] * spent).T
    m.slopes = _widened(m.slopes, passed.shape[-1])
    decay = field.decay[pipe]
    gain = flow_in / flow_out
    delay = (gain - 1)[:, None, None] * m.slopes[:, 0] - passed / flow_out[:, None, None]
    m.slopes[:, 0] += delay
    m.slopes[:, 1] += decay[:, None, None] * delay
    m.exponent = m.exponent + decay * (time - m.time)
    m.exponent_rate = m.exponent_rate + decay * (gain - 1) * m.time_rate
    m.node = field.outlet(pipe, flow_out)
    m.time = time
    m.time_rate = m.time_rate * gain
    return m, pipe
