import itertools

import numpy as np
import pytest
from scipy.optimize import minimize

from simrtd import ScenarioError, SimrtdWarning, load
from simrtd._errors import gathered_warnings
from simrtd._model.flows.field import solve_flows

TANK = {"type": "cstr", "volume": 1}


def link(source, target, **rule):
    return {"from": source, "to": target, **rule}


def field(flows, names="a", feed=1, **more):
    mapping = {"feeds": {"feed": {"flow": feed}}, "compartments": dict.fromkeys(names, TANK), "flows": flows}
    return solve_flows(load(mapping | more).bind().layout)


def by_name(solved):
    pairs = zip(solved.sources, solved.targets, solved.long_run, strict=True)
    return {f"{solved.nodes[source]}>{solved.nodes[target]}": rate for source, target, rate in pairs}


def assert_closed(solved):
    entering, leaving = (
        np.bincount(ends, solved.long_run, len(solved.nodes)) for ends in (solved.targets, solved.sources)
    )
    inner = [name not in ("feed", "outlet") for name in solved.nodes]
    np.testing.assert_allclose(entering[inner], leaving[inner], rtol=1e-13)
    assert solved.long_run.min() >= 0


def test_fractions_and_recycles_leave_exchanges_aside():
    flows = ["feed -> a -> b -> outlet", "a -> b", link("b", "outlet", fraction=0), link("a", "outlet", fraction=0.25)]
    flows.append({"between": ["a", "c"], "ratio": 5})
    solved = field(flows, "abcd", feed=2, recycles=[link("b", "a", ratio=1, via=["d"])])
    assert solved.nodes == ("feed", "a", "b", "c", "d", "outlet")
    assert solved.long_run == pytest.approx([2, 2.4, 1.2, 0, 0.8, 10, 10, 1.2, 1.2])


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_huge_nested_recycles_and_tiny_flows_stay_exact(order):
    recycles = [link("e", "a", ratio=1e6), link("d", "b", ratio=1e6), link("c", "c", ratio=1e6, via="f")]
    flows = ["feed -> a -> b -> c -> d -> e -> outlet", link("feed", "g", fraction=1e-20), "g -> outlet"]
    rates = by_name(field(flows, "abcdefg", recycles=[recycles[index] for index in order]))
    assert [rates["e>outlet"], rates["c>f"], rates["g>outlet"]] == pytest.approx(
        [1, 1e6 * 1000001**2, 1e-20], rel=1e-14, abs=0
    )


def test_rounding_leaves_no_flow_behind():
    flows = ["feed -> a -> outlet", link("feed", "outlet", rate=0.1), link("feed", "outlet", rate=0.2)]
    assert field(flows, feed=0.3).long_run[:2].tolist() == [0, 0]
    flows[1:] = [link("feed", "outlet", fraction=0.1)] * 10
    assert field(flows).long_run[:2].tolist() == [0, 0]


@pytest.mark.parametrize(
    ("flows", "words"),
    [
        (["feed -> a -> outlet", "feed -> outlet"], "leaves 'feed'.*'feed -> a', 'a -> outlet', 'feed -> outlet'"),
        (["feed -> a -> outlet", "a -> b -> a"], "the flows 'a -> b', 'b -> a' are undetermined"),
        (["feed -> a", link("a", "outlet", rate=2)], "at 'a' do not balance: 1 enter and 2 leave"),
        (["feed -> a -> outlet", link("a", "b", rate=0.5)], "at 'b' do not balance: 0.5 enter and 0 leave"),
        (["feed -> a -> outlet", link("feed", "outlet", rate=3)], "feed -> a would be negative: -2"),
        (["feed -> a", link("a", "outlet", fraction=0.8)], "add up to 0.8"),
        (["feed -> a -> outlet", "a -> feed"], "enters the feed"),
        (["feed -> outlet -> a"], "leaves the outlet"),
        (["a -> outlet"], "no flow leaves the feed"),
        (["feed -> a"], "no flow reaches the outlet"),
    ],
)
def test_faults_name_the_flows_and_the_node(flows, words):
    with pytest.raises(ScenarioError, match=words), gathered_warnings(repeat=False):
        field(flows, "ab")


def test_faults_give_rates_with_their_unit():
    with pytest.raises(ScenarioError, match="1 L/min enter and 2 L/min leave"):
        field(["feed -> a", link("a", "outlet", rate="120 L/h")], units={"time": "min", "volume": "L"})


def test_dead_volume_takes_no_flow():
    with pytest.raises(ScenarioError, match="dead volume"):
        field(["feed -> a -> outlet"], compartments={"a": {"type": "dead", "volume": 1}})


@pytest.mark.parametrize(
    ("signal", "time"),
    [
        ({"type": "table", "times": [0, 10, 20], "values": [2, 0, 2]}, 7.5),
        ({"type": "sine", "mean": 1, "amplitude": 1, "period": 12}, 7),
        ({"type": "pulse", "at": 8, "width": 1e-6, "base": 1, "height": -1}, 8),
    ],
)
def test_the_time_at_which_a_flow_turns_negative(signal, time):
    solved = field(["feed -> a -> outlet", link("feed", "outlet", rate=0.5)], feed=signal)
    assert (solved.offset + solved.gain @ [3.0]).tolist() == [2.5, 2.5, 0.5]
    solved.check_before()
    solved.check_until(time - 0.01)
    with pytest.raises(ScenarioError, match=f"would turn negative at time {time}\\."):
        solved.check_until(100)


def test_a_changing_feed_against_given_rates():
    step = {"type": "step", "after": 1}
    with pytest.raises(ScenarioError, match="when the flow of 'feed' changes"):
        field(["feed -> a", link("a", "outlet", rate=1)], feed=step)
    with pytest.raises(ScenarioError, match="before time 0"):
        field(["feed -> a -> outlet", link("feed", "outlet", rate=0.5)], feed=step).check_before()


@pytest.mark.parametrize(
    ("block", "shares"),
    [
        ("bypass_dead_volume", ("bypass", "dead")),
        ("stagnant_exchange", ("stagnant", "exchange")),
        ("parallel_tanks", ("flow_split", "volume_split")),
        ("delayed_tanks", ("plug",)),
        ("plug_flow_recycle", ("ratio", "forward")),
    ],
)
def test_shipped_blocks_at_the_ends_of_their_ranges(block, shares):
    for values in itertools.product((0, 0.3, 1), repeat=len(shares)):
        vessel = {"type": block, "volume": 5, **dict(zip(shares, values, strict=True))}
        mapping = {"feeds": {"feed": {"flow": 2}}, "compartments": {"v": vessel}, "flows": ["feed -> v -> outlet"]}
        layout = load(mapping).bind().layout
        assert sum(each.volume for each in layout.compartments) == pytest.approx(5)
        assert_closed(solve_flows(layout))


def test_an_exchange_with_a_block_passes_through_it():
    compartments = {"a": TANK, "b": {"type": "stagnant_exchange", "volume": 1, "exchange": 0.5}}
    solved = field(["feed -> a -> b -> outlet", {"between": ["a", "b"], "rate": 3}], compartments=compartments)
    assert (by_name(solved)["b.inlet>b.main"], by_name(solved)["b.main>b.stagnant"]) == (4, 2)


def mesh_links(side):
    cells = np.arange(side**3).reshape(side, side, side)
    pairs = [(cells[:-1], cells[1:]), (cells[:, :-1], cells[:, 1:]), (cells[..., :-1], cells[..., 1:])]
    return [(f"t{a}", f"t{b}") for low, high in pairs for a, b in zip(low.flat, high.flat, strict=True)]


def test_a_mesh_of_fractions():
    links = mesh_links(8) + [pair[::-1] for pair in mesh_links(8)]
    flows = ["feed -> t0", *(link(a, b, fraction=0.15) for a, b in links), *(f"t{n} -> outlet" for n in range(512))]
    assert_closed(field(flows, [f"t{n}" for n in range(512)]))


def table_field(tmp_path, rows, balance=False, **more):
    names = sorted({name for row in rows for name in row[:2]} - {"feed", "outlet"})
    (tmp_path / "tanks.csv").write_text("name,volume\n" + "".join(f"{name},2\n" for name in names))
    (tmp_path / "flows.csv").write_text("from,to,rate\n" + "".join(f"{a},{b},{q}\n" for a, b, q in rows))
    tables = {"compartments": {"file": tmp_path / "tanks.csv"}, "flows": {"file": tmp_path / "flows.csv"}}
    return solve_flows(load({"tables": tables | {"balance": balance}, **more}).bind().layout)


def test_a_small_imbalance_is_mended_silently(tmp_path):
    solved = table_field(tmp_path, [("a", "b", 1.0005), ("a", "b", -1), ("a", "a", 7), ("b", "c", 0)])
    assert by_name(solved) == pytest.approx({"a>b": 1.00025, "b>a": 1.00025}, rel=1e-6)
    assert_closed(solved)
    with pytest.raises(ScenarioError, match="balance: true"):
        table_field(tmp_path, [("a", "b", 1.002), ("b", "a", 1)])


@pytest.mark.parametrize("seed", range(5))
def test_mending_is_the_smallest_relative_change(tmp_path, seed):
    random = np.random.default_rng(seed)
    rows = [(a, b, random.lognormal()) for a, b in itertools.permutations("abcde", 2) if random.random() < 0.6]
    with pytest.warns(SimrtdWarning, match="out of balance"):
        solved = table_field(tmp_path, rows, balance=True)
    assert_closed(solved)
    written = np.array([row[2] for row in rows])
    net = np.array([[(b == name) - (a == name) for a, b, _ in rows] for name in "abcd"]) * written
    closed = {"type": "eq", "fun": lambda x: net @ x}
    best = minimize(
        lambda x: np.sum((x - 1) ** 2), 0 * written, bounds=[(0, None)] * len(rows), constraints=closed, tol=1e-13
    )
    np.testing.assert_allclose(solved.long_run / written, best.x, atol=1e-5)


def test_a_large_table_with_flows_of_all_sizes(tmp_path):
    random = np.random.default_rng(1)
    sizes = [(a, b, random.lognormal(sigma=3)) for a, b in mesh_links(13)]
    rows = sizes + [(b, a, rate * random.lognormal(sigma=0.1)) for a, b, rate in sizes]
    with pytest.warns(SimrtdWarning):
        assert_closed(table_field(tmp_path, rows, balance=True))


def test_tables_beside_feeds_and_outlets(tmp_path):
    feeds = {"feed": {"flow": 1}}
    rows = [("a", "b", 3.001), ("b", "a", 2)]
    solved = table_field(tmp_path, rows, feeds=feeds, flows=["feed -> a", "b -> outlet"])
    assert by_name(solved)["b>outlet"] == 1
    assert_closed(solved)
    solved = table_field(tmp_path, [*rows, ("feed", "a", 1.0002), ("b", "outlet", 1.0004)], feeds=feeds)
    assert by_name(solved)["b>outlet"] == pytest.approx(1, rel=1e-14)
    with pytest.raises(ScenarioError, match="cannot be made to balance"):
        table_field(tmp_path, [("b", "a", 2)], balance=True, feeds=feeds, flows=["feed -> a", "b -> outlet"])
