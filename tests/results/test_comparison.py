import json

import pandas as pd
import pytest

import gridheat as gh


@pytest.fixture
def short(p6h6):
    p6h6.profiles = p6h6.profiles.iloc[::4]
    return p6h6


@pytest.mark.slow
def test_the_columns_are_the_three_solves(short, tmp_path):
    comparison = gh.compare(short)
    table = comparison.table
    modes = [{"heat_model": "steady"}, {}, {"flow": "variable"}]
    assert table.loc["Cost"].tolist() == pytest.approx([gh.solve(short, **mode).cost for mode in modes])
    assert table.loc["Cost"].is_monotonic_decreasing
    assert table.filter(like="Cost of", axis=0).sum().tolist() == pytest.approx(table.loc["Cost"].tolist())
    assert table.loc["Cost by Benders"].tolist() == pytest.approx(table.loc["Cost"].tolist(), rel=1e-3)
    comparison.write(tmp_path, report=False)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "comparison.csv", index_col=0), table, check_names=False)
    folders = json.loads((tmp_path / "comparison.json").read_text())["folders"]
    assert gh.read_result(tmp_path / folders["Variable flow"]).cost == table.loc["Cost", "Variable flow"]


def test_an_infeasible_mode_shows_in_its_column(short):
    short.heat.change("consumers", "c5", flow_kg_s=120)
    short.heat.graph["max_supply_c"] = 100
    comparison = gh.compare(short, benders=False)
    assert list(comparison.results) == ["Variable flow"]
    assert comparison.table["Constant flow"].isna().all()
    assert 'consumer "c5"' in comparison.failures["Constant flow"]
    assert next(line for line in repr(comparison).splitlines() if "Status" in line).count("infeasible") == 2


def test_with_no_feasible_mode_it_raises(short):
    short.power.change("loads", "d3", p_mw=5000)
    with pytest.raises(gh.InfeasibleError):
        gh.compare(short)
