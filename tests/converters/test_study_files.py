"""Reading and writing study files."""

import subprocess
import sys
import tempfile
from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gridheat as gh
from gridheat.graphs.validation import make_case

P6H6 = Path(__file__).parents[2] / "networks/studies/p6h6"


def read(folder, text):
    (folder / "study.toml").write_text(text, encoding="utf-8")
    return gh.read_study(folder / "study.toml")


def assert_same(first, second):
    a, b = make_case(first, connected=False), make_case(second, connected=False)
    assert (a.settings, a.power, a.heat, a.elements) == (b.settings, b.power, b.heat, b.elements)
    assert list(map(str, a.horizon.times.tz_localize(None))) == list(map(str, b.horizon.times.tz_localize(None)))
    assert a.horizon.step_h == b.horizon.step_h
    assert {k: list(v) for k, v in a.horizon.profiles.items()} == {k: list(v) for k, v in b.horizon.profiles.items()}


@pytest.mark.slow
def test_a_plain_study_needs_no_heavy_library():
    code = (
        f"import sys, gridheat; gridheat.read_study({str(P6H6)!r}); "
        "print([m for m in ('pandapower', 'geopandas', 'openpyxl', 'pyomo') if m in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_all_faults_come_at_once(tmp_path):
    text = (P6H6 / "study.toml").read_text().replace("profiles.csv", (P6H6 / "profiles.csv").as_posix())
    for old, new in (
        ("currency", "curency"),
        ("ground_c", "ground"),
        ('"l14"', '"l12"'),
        ("ramp_mw_per_h = 30", "ramp_mw_per_hour = 30"),
        ("length_m = 3500", "length_m = -3500"),
        ('profile = "wind1"', 'profile = "wnd1"'),
    ):
        text = text.replace(old, new)
    with pytest.raises(gh.InputError) as caught:
        read(tmp_path, text)
    assert len(caught.value.faults) == 6
    for part in ('"currency"?', '"ground_c"?', "another line", '"ramp_mw_per_h"?', "-3500", '"wind1"?'):
        assert part in str(caught.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("format = 2\nnew_key = 1", "has format 2.*Upgrade gridheat.$"),
        ("[power\n", "not a valid study file"),
        ("[power]\nbase_mva = 1,5", "decimal point"),
        ('power = "grid.json"', 'put file = "grid.json" in it'),
        ("[power]\nlines = 3", "lines must be a file name, or a list"),
        ("[power]\nloads = [{ p_mw = 1 }]", "load number 1: name is missing"),
        ("[power]\nbuses = [{ name = 1 }, { name = 1 }]", "another bus"),
        (
            '[power]\nfile = "gone.json"\n'
            'loads = [{ name = "a", bus = 1, p_mw = 1 }, { name = "b", bus = 2, p_mw = 1 }]',
            "no such file.$",
        ),
        ("a = " + "[" * 5000 + "]" * 5000, "nested more than 64"),
        ("a" + ".a" * 5000 + " = 1", "nested more than 64"),
    ],
    ids=lambda value: value[:24],
)
def test_a_bad_study_file_is_refused_with_its_cause(tmp_path, text, message):
    with pytest.raises(gh.InputError, match=message):
        read(tmp_path, text)


def test_profile_headers_match_whatever_their_case_and_spaces(tmp_path):
    (tmp_path / "p.csv").write_text("Time, Wind 1\n2024-01-17 00:00,0.5\n")
    text = 'profiles = "p.csv"\n[power]\nloads = [{ name = "a", bus = 1, p_mw = 1, profile = "wind_1" }]'
    assert read(tmp_path, text).profiles["wind_1"].tolist() == [0.5]


@pytest.mark.slow
def test_imported_elements_are_changed_and_removed(case9, tmp_path):
    net = case9
    net.gen.loc[1, "name"] = "Riverside"
    pp.to_json(net, str(tmp_path / "grid.json"))
    (tmp_path / "lines.csv").write_text("name;limit_mw\nline_2;12,5\n")
    text = '[power]\nfile = "grid.json"\nbase_mva = 200\n'
    edits = """
        change.generators = [{ name = "gen_0", ramp_mw_per_h = 7 }, { name = "Riverside", max_p_mw = 50 }]
        change.lines = "lines.csv"
        remove.loads = ["load_0"]
    """
    power, plain = read(tmp_path, text + edits).power, gh.from_pandapower(net)
    generators = power.elements("generators")
    assert generators["gen_0"] == plain.elements("generators")["gen_0"] | {"ramp_mw_per_h": 7}
    assert generators["gen_1"]["max_p_mw"] == 50
    assert power.elements("lines")["line_2"]["limit_mw"] == 12.5
    assert power.table("lines").x_pu.tolist() == pytest.approx((2 * plain.table("lines").x_pu).tolist())
    assert list(power.elements("loads")) == ["load_1", "load_2"]
    with pytest.raises(gh.InputError, match=r'no such generator. Did you mean "gen_0"'):
        read(tmp_path, text + 'change.generators = [{ name = "gen0", max_p_mw = 1 }]')
    with pytest.raises(gh.InputError, match=r"list it under \[power.change\]"):
        read(tmp_path, text + 'generators = [{ name = "gen_0", max_p_mw = 1 }]')


def test_town_reads_unchanged_and_survives_writing(shared, tmp_path):
    study = gh.read_study(shared / "studies/town/study.toml")
    assert study.heat.graph["density_kg_m3"] == 975
    assert study.heat.table("consumers").heat_mw.sum() == pytest.approx(4.054, abs=1e-3)
    assert_same(study, gh.read_study(gh.write_study(study, tmp_path)))


def test_nothing_is_overwritten_unasked(tmp_path):
    study = gh.read_study(P6H6)
    (tmp_path / "pipes.csv").write_text("mine")
    with pytest.raises(gh.InputError, match=r"already holds pipes\.csv"):
        gh.write_study(study, tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["pipes.csv"]
    assert_same(study, gh.read_study(gh.write_study(study, tmp_path / "other.toml")))
    assert (tmp_path / "pipes.csv").read_text() == "mine"
    assert_same(study, gh.read_study(gh.write_study(study, tmp_path, overwrite=True)))


def test_names_do_not_become_formulas(tmp_path):
    power = gh.PowerNetwork()
    power.add_load("=1+1", "@bus", p_mw=-2)
    gh.write_study(gh.Study(power), tmp_path)
    assert (tmp_path / "loads.csv").read_text().splitlines()[1] == "'=1+1,'@bus,-2"


AWKWARD = ["007", "1.0", "1,5", "NA", "nan", "true", "=A1", "'=A1", "-x", "#1", " a", 'a"b', "a;b", "a\nb", "name", "Ä"]
AWKWARD += ["-", "m", "(a)", "unit", "2,0", "5-"]
texts = st.sampled_from(AWKWARD) | st.text(st.characters(codec="utf-8"), min_size=1, max_size=5)
names = texts.filter(lambda text: not text.lstrip("-").isdigit() or text == "007")
amounts = st.floats(1e-9, 1e9) | st.sampled_from([1.234, 1000, 12.5])


@st.composite
def studies(draw):
    places = draw(st.lists(names | st.integers(-3, 3000), min_size=2, max_size=4, unique_by=str))
    place = st.sampled_from(places)

    def maybe(values):
        return draw(st.none() | values)

    columns = draw(
        st.lists(
            st.sampled_from(["heat", "Heat", "a,b", "=x", "Wärme 1", "time", "a;b", "MW"]), min_size=1, unique=True
        )
    )
    times = pd.date_range(
        draw(st.sampled_from(["2024-01-02", "2024-03-31", "2024-10-27 00:00:30"])),
        periods=draw(st.integers(1, 6)),
        freq=draw(st.sampled_from(["5min", "h"])),
        tz=draw(st.sampled_from([None, "UTC", "Europe/Berlin"])),
    )
    profiles = pd.DataFrame({column: [draw(amounts) for _ in times] for column in columns}, times)
    profile = st.sampled_from(columns)
    power = gh.PowerNetwork(base_mva=maybe(amounts), n_minus_1=maybe(st.booleans()))
    heat = gh.HeatNetwork(consumer_profile=maybe(profile))
    edges = draw(st.lists(names, min_size=len(places) - 1, max_size=len(places) - 1, unique=True))
    route = st.lists(st.tuples(amounts, amounts), max_size=3)
    for name, start, end in zip(edges, places, places[1:], strict=False):
        power.add_line(name, end, start, x_pu=draw(amounts), limit_mw=maybe(st.just(float("inf"))), route=maybe(route))
        side = maybe(st.sampled_from(["supply", "return"]))
        heat.add_pipe(name, start, end, length_m=draw(amounts), diameter_m=0.1, side=side, label=maybe(texts))
    heat.add_node(places[0], x=maybe(amounts), height_m=-draw(amounts))
    for name in draw(st.lists(texts, max_size=3, unique=True)):
        power.add_generator(name, draw(place), max_p_mw=draw(amounts), cost_per_mwh=maybe(amounts | profile))
        power.add_load(name, draw(place), p_mw=-draw(amounts), fixed=maybe(st.booleans()), label=maybe(texts))
        heat.add_consumer(name, draw(place), heat_mw=draw(amounts), flow_kg_s=1, profile=maybe(profile))
    heat.add_station(draw(place), return_node=maybe(place))
    study = gh.Study(power, heat, profiles, name=draw(texts), co2_cost_per_t=draw(amounts | profile))
    study.add_chp(draw(texts), draw(place), draw(place), region_mw=[(0, 0), (draw(amounts), 2)])
    return study


@pytest.mark.slow
@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(studies())
def test_writing_and_reading_back_changes_nothing(study):
    with tempfile.TemporaryDirectory() as folder:
        assert_same(study, gh.read_study(gh.write_study(study, folder)))


def test_a_key_of_the_stations_under_heat_is_sent_to_them(p6h6, tmp_path):
    path = gh.write_study(p6h6, tmp_path)
    path.write_text(path.read_text().replace("[heat]\n", "[heat]\npump_cost_per_mwh = 120\n"))
    with pytest.raises(gh.InputError, match="Give it to each of the stations"):
        gh.read_study(path)
    p6h6.heat.graph["pump_cost_per_mwh"] = 120
    with pytest.raises(gh.InputError, match="Give it to each of the stations"):
        gh.solve(p6h6)
