"""What a backtest found, and its folder."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from rich.console import RenderableType

from gridheat.components.base import Contract, CouplingUnit, PowerUnit
from gridheat.components.options import Fuelled
from gridheat.components.registry import UNITS
from gridheat.errors import Fault, InputError, suggest
from gridheat.files import REPORT_FILE, read_json, staged_folder
from gridheat.graphs.study import with_fields
from gridheat.graphs.validation import make_case
from gridheat.notes import Note
from gridheat.report import backtest_summary, console
from gridheat.report.wording import PENALTIES
from gridheat.results.plant_state import state_after
from gridheat.results.result import Result, read_result, summarise
from gridheat.results.saving import sum_with_interval
from gridheat.results.storage import packed_summary, unpacked_summary
from gridheat.schema.horizon import make_horizon
from gridheat.version import __version__

FORMAT = 1
SUMMARY_FILE = "backtest.json"
COSTS_FILE = "costs.csv"
COST = "cost of "  # begins the name of each column of ``days`` that holds a kind of cost
STORED = "energy left"
_CAUSES = {"pumps": "pumping", "reserve_products": "reserve", "meters": "tariffs", "imbalance": "imbalance"}
_FIGURES = "cold_mwh_k", "starts", "heat_lost_mwh", "heat_shed_mwh", "heat_dumped_mwh", "load_shed_mwh"


class Backtest:
    """What :func:`backtest` found. Savings are in money, against the first policy, and over the whole period.

    Attributes:
        days: A row for each policy and date, with each kind of cost and the other figures.
        results: By policy, what happened under it. Each is read when it is asked for.
        settings: Those of ``[backtest]``, as they were used.
    """

    def __init__(
        self,
        name: str,
        currency: str,
        days: pd.DataFrame,
        settings: Mapping[str, Any],
        notes: Sequence[Note],
        reader: Callable[[str], Result],
    ) -> None:
        self.name = name
        self.currency = currency
        self.days = days
        self.settings = settings
        self.notes = list(notes)
        self.policies: list[str] = list(days.index.unique("policy"))
        self.results: Mapping[str, Result] = _Results(self.policies, reader)

    @property
    def costs(self) -> pd.DataFrame:
        """The money that was spent on each day, with a column for each policy."""
        return self._by_day(self._kinds(penalties=False).sum(axis=1))

    @property
    def penalties(self) -> pd.DataFrame:
        """Likewise the penalties, such as that on cold supply."""
        return self._by_day(self._kinds(penalties=True).sum(axis=1))

    @property
    def net_costs(self) -> pd.DataFrame:
        """``costs``, less the value of what the day has added to the pipes and stores. Savings go by these."""
        return self._net_costs(self._prices())

    @property
    def saving(self) -> pd.Series:
        """By policy."""
        return self.savings().saving

    @property
    def interval(self) -> pd.DataFrame:
        """By policy, ``low`` and ``high``: the 95 % interval of its saving."""
        return self.savings()[["low", "high"]]

    def savings(self, against: str | Backtest | None = None) -> pd.DataFrame:
        """By policy: ``saving``, ``low`` and ``high``.

        Args:
            against: Another policy. Or the backtest of a variant on the same days: each policy then meets its like.
        """
        costs = self.net_costs
        if isinstance(against, Backtest):
            other_costs = against._net_costs(self._prices())
            common = against._shared_policies(costs.index[0], len(costs), self.policies)
            saved = other_costs[common] - costs[common]
        else:
            saved = costs.rsub(costs[_known(against or self.policies[0], self.policies)], axis=0)
        rows = {policy: sum_with_interval(saved[policy].to_numpy()) for policy in saved}
        return pd.DataFrame(rows, ["saving", "low", "high"]).T.rename_axis("policy")

    @property
    def by_month(self) -> pd.DataFrame:
        """The saving in each month."""
        costs = self.net_costs.groupby(lambda day: f"{day:%Y-%m}").sum().rename_axis("month")
        return costs.rsub(costs[self.policies[0]], axis=0)

    @property
    def by_cause(self) -> pd.DataFrame:
        """The saving on fuel, power and so on. Each column adds up to its policy's."""
        costs = self._kinds(penalties=False).groupby(level="policy", sort=False).sum().T.groupby(_cause).sum()
        costs.loc[STORED] = self.net_costs.sum() - self.costs.sum()
        return costs.rsub(costs[self.policies[0]], axis=0).rename_axis("cause")

    @property
    def figures(self) -> pd.DataFrame:
        """By policy: money, penalties, cold supply in MWh × K, starts, and what was lost, shed or not planned."""
        totals = self.days[[*_FIGURES, "reserve_short_mw_h", "failed_plans"]].groupby(level="policy", sort=False).sum()
        return pd.concat({"money": self.costs.sum(), "penalties": self.penalties.sum()}, axis=1).join(totals)

    def day(self, day: str | date, policy: str = "plan") -> Result:
        """What happened on one day, with its charts and its report."""
        return one_day(self.results[policy], day)

    def write_report(self, path: str | Path, *, overwrite: bool = False) -> Path:
        """Write the report alone, to an ``.html`` file or as ``report.html`` in a folder. Returns its path."""
        from gridheat.report.backtest_page import backtest_page
        from gridheat.report.page import write_page

        return write_page(backtest_page(self), path, overwrite)

    def write(self, folder: str | Path, *, overwrite: bool = False, report: bool = True) -> None:
        """Write ``backtest.json``, ``costs.csv``, the report, and a result's folder for each policy."""
        document = {"format": FORMAT, "gridheat": __version__, "name": self.name, "currency": self.currency}
        days = self.days.reset_index().assign(date=lambda table: table.date.dt.strftime("%Y-%m-%d"))
        document |= packed_summary({"notes": self.notes}) | {"settings": self.settings, "days": days.to_dict("list")}
        outdated = [REPORT_FILE] if Path(folder, SUMMARY_FILE).is_file() else []
        with staged_folder(folder, overwrite=overwrite, outdated=outdated) as scratch:
            for policy in self.policies:
                self.results[policy].write(scratch / policy, report=False)
            self.costs.to_csv(scratch / COSTS_FILE, encoding="utf-8-sig")
            (scratch / SUMMARY_FILE).write_text(json.dumps(document) + "\n")
            if report:
                self.write_report(scratch)

    @classmethod
    def read(cls, folder: str | Path) -> Backtest:
        """Read what :meth:`write` or ``--out`` wrote."""
        if not (path := Path(folder, SUMMARY_FILE)).is_file():
            raise InputError(Fault(f"holds no finished backtest: it lacks {SUMMARY_FILE}.", place=str(folder)))
        document = read_json(path, "a backtest", FORMAT)
        try:
            days = pd.DataFrame(document["days"]).assign(date=lambda table: pd.to_datetime(table.date))
            days = days.set_index(["policy", "date"]).astype(float)
            notes = unpacked_summary(document)["notes"]
            backtest = cls(
                document["name"],
                document["currency"],
                days,
                document["settings"],
                notes,
                partial(_read_policy, path.parent),
            )
            if (
                not all(policy.isalpha() for policy in backtest.policies)
                or backtest.figures.empty
                or backtest.net_costs.empty
            ):
                raise ValueError
        except (KeyError, TypeError, ValueError, AttributeError):
            raise InputError(Fault("is damaged: it lacks a backtest's days.", place=str(path))) from None
        return backtest

    def __repr__(self) -> str:
        return console.as_plain_text(self.__rich__())

    def __rich__(self) -> RenderableType:
        return backtest_summary.overview(self)

    def _shared_policies(self, begin: pd.Timestamp, days: int, policies: Sequence[str]) -> list[str]:
        """Those of another backtest's ``policies`` that this one has too. Raises if none is, or the days differ."""
        dates = self.costs.index
        common = [name for name in policies if name in self.policies]
        if (dates[0], len(dates)) != (begin, days) or not common:
            other = f"The other has {len(dates):,} days from {dates[0]:%Y-%m-%d}, and {', '.join(self.policies)}."
            raise InputError(f"Two backtests are compared on the same days, and need a policy in common. {other}")
        return common

    def _by_day(self, values: pd.Series) -> pd.DataFrame:
        return values.unstack("policy")[self.policies].rename_axis(columns=None)

    def _kinds(self, *, penalties: bool) -> pd.DataFrame:
        kinds = self.days.filter(like=COST).rename(columns=lambda name: name.removeprefix(COST))
        return kinds[[kind for kind in kinds if (kind in PENALTIES) == penalties]]

    def _prices(self) -> tuple[float, float]:
        """The prices of heat and of power on the first policy's median day.

        A day's price is the mean marginal cost in its plans, or the market's. Where a unit is at its limit, the
        marginal cost can be a penalty. So a mean over all days would be led by a few steps.
        """
        days = self.days.loc[self.policies[0]]
        daily = days.heat_value / days.priced_heat_mwh, days.power_value / days.priced_hours
        heat, power = (max(prices.median(), 0.0) if prices.notna().any() else 0.0 for prices in daily)
        return heat, power

    def _net_costs(self, prices: tuple[float, float]) -> pd.DataFrame:
        """Stored energy is credited at ``prices``. Shed energy is charged, so that no policy saves by shedding."""
        heat_price, power_price = prices
        heat_mwh = self.days.heat_stored_mwh - self.days.heat_shed_mwh
        power_mwh = self.days.power_stored_mwh - self.days.load_shed_mwh
        return self.costs - self._by_day(heat_price * heat_mwh + power_price * power_mwh)


def one_day(result: Result, day: str | date) -> Result:
    """One day of a policy's result, as a result whose study starts from the state at that day's beginning."""
    times = next(iter(result.tables.values())).index
    try:
        in_day = times.date == pd.Timestamp(day).date()
    except ValueError:
        raise InputError(f'"{day}" is no date. Write it like 2026-01-24.') from None
    if not in_day.any():
        raise InputError(f"{day} is none of the days from {times[0]:%Y-%m-%d} to {times[-1]:%Y-%m-%d}.")
    step_h = result.step_minutes / 60
    first = int(in_day.argmax())
    tables = {name: table[in_day] for name, table in result.tables.items()}
    study = result.study.period(times[first].isoformat(), in_day.sum() * step_h)
    if first:
        before = {name: table.iloc[:first] for name, table in result.tables.items()}
        case = make_case(result.study)
        study = with_fields(study, case, state_after(case, before, None).elements)
        if "network_stored_mwh" in tables:
            tables["network_stored_mwh"] = tables["network_stored_mwh"] - before["network_stored_mwh"].iloc[-1]
    costs = {kind: float(cost) for kind, cost in (tables["cost_per_h"].sum() * step_h).items() if cost}
    kept = {key: result.summary[key] for key in ("status", "flow", "heat_model", "policy")}
    summary = summarise(study, make_horizon(study.profiles), tables, cost=sum(costs.values()), costs=costs, **kept)
    part = Result(study, tables, summary)
    part._bids = result.bids
    return part


def _known(policy: str, policies: Sequence[str]) -> str:
    if policy not in policies:
        raise InputError(f'This backtest has no policy "{policy}".{suggest(policy, policies)}')
    return policy


def _cause(kind: str) -> str:
    """The row of ``by_cause`` that a kind of cost counts toward."""
    if kind in _CAUSES:
        return _CAUSES[kind]
    unit = next((unit for unit in UNITS if (unit.cost_key or unit.table) == kind), object)
    if issubclass(unit, Fuelled):
        return "fuel and starts"
    return "power" if issubclass(unit, PowerUnit | CouplingUnit | Contract) else "other"


def _read_policy(folder: Path, policy: str) -> Result:
    return read_result(folder / policy)


class _Results(Mapping[str, Result]):
    """The results by policy, read on demand. Only the last that was asked for stays in memory."""

    def __init__(self, policies: Sequence[str], reader: Callable[[str], Result]) -> None:
        self._policies = policies
        self._reader = reader
        self._last: dict[str, Result] = {}

    def __getitem__(self, policy: str) -> Result:
        if policy not in self._last:
            self._last = {policy: self._reader(_known(policy, self._policies))}
        return self._last[policy]

    def __contains__(self, policy: object) -> bool:
        return policy in self._policies

    def __iter__(self) -> Iterator[str]:
        return iter(self._policies)

    def __len__(self) -> int:
        return len(self._policies)
