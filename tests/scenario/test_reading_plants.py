"""Tanks that fill, species that stay behind, the settler, and what cases share."""

import math

import numpy as np
import pytest
from small_scenarios import UNITS, evaluate

from simrtd import ScenarioError

FILLS = "compartments: {tank: {type: variable_volume, volume: 0}}\n"
SPLIT = "compartments: {tank: {type: junction}}\noutlets: [outlet, waste]\n"
PAIR = "compartments: {tank: {type: cstr, volume: 1}, other: {type: %s}}\n"
SETTLER = """\
units: {time: %s, volume: %s, concentration: %s}
feeds: {feed: {flow: 1, concentration: {X: 1, Z: 1, N: 1}}}
outlets: [outlet, waste]
compartments:
  tank: {type: settler, area: 1500 m^2, height: 4 m, layers: 6, feed_layer: 3,
    solids: [X, Z], carried: N, tss_factor: 0.75}
flows: [feed -> tank -> outlet, {from: tank.underflow, to: waste, fraction: 1}]
"""


def test_a_tank_that_fills_needs_no_outlet_and_one_that_drains_no_feed(folder):
    assert folder.case(FILLS + "flows: [feed -> tank]").layout.outlets == ()
    drained = folder.case(FILLS + "feeds:\nflows: [{from: tank, to: outlet, rate: 1}]").layout
    assert (drained.feeds, drained.outlets, drained.compartments[0].capacity) == ((), ("outlet",), math.inf)


def test_an_overflow_is_a_flow_also_in_blocks(folder):
    folder.write(
        "basin.yaml",
        "compartments: {pool: {type: variable_volume, volume: 1, capacity: 2 m^3, overflow: outlet}}\n"
        "flows: [inlet -> pool]",
    )
    layout = folder.case(UNITS + "compartments: {tank: {type: basin.yaml, repeat: 2}}").layout
    overflows = [(flow.source, flow.target) for flow in layout.flows if flow.rule == "overflow"]
    assert overflows == [("tank.1.pool", "tank.1"), ("tank.2.pool", "tank.2")]
    assert [each.capacity for each in layout.compartments if each.volume] == [2000, 2000]


def test_a_recovery_joins_the_link_of_a_chain(folder):
    flows = "[feed -> tank -> outlet, {from: tank, to: outlet, recovery: {A: 5 %}}, {from: tank, to: waste, rate: 1}]"
    _, clear, waste = folder.case(SPLIT + f"flows: {flows}").layout.flows
    assert (clear.rule, clear.recovery["A"].long_run, waste.recovery) == ("balance", 0.05, {})


def test_retardation_reaches_into_blocks_and_names_a_tracer(folder):
    case = folder.case(
        "compartments: {tank: {type: stagnant_exchange, volume: 1, retardation: {dye: 2.5}}}\n"
        "studies: {rtd: {species: dye}}"
    )
    assert [dict(each.retardation) for each in case.layout.compartments] == [{}, {"dye": 2.5}, {"dye": 2.5}, {}]
    assert (case.species, case.studies["rtd"].species) == (("A", "dye"), "dye")


def test_a_pipe_may_stand_beside_immobile_species(folder):
    text = PAIR % "pfr, volume: 1" + "immobile: S\nreactions: [{equation: A -> S, k: 1, in: tank}]"
    assert folder.case(text).layout.immobile == ("S",)


def shares(first, second):
    streams = f"{{from: tank, to: outlet, recovery: {{A: {first}}}}}, "
    streams += f"{{from: tank, to: waste, rate: 1, recovery: {{A: {second}}}}}"
    return f"flows: [feed -> tank, {streams}]\n" + SPLIT


def transfer(fields, other="cstr, volume: 1"):
    return f"transfers: [{{from: tank, to: other, {fields}}}]\n" + PAIR % other


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ("flows: [feed -> tank -> outlet]\n" + FILLS, "needs a 'rate'"),
        ("flows: [feed -> tank, {from: tank, to: outlet, fraction: 1}]\n" + FILLS, "needs a 'rate'"),
        ("compartments: {tank: {type: variable_volume, volume: 3, capacity: 2}}", "more than its capacity"),
        ("compartments: {tank: {type: variable_volume, volume: 3, overflow: outlet}}", "never full"),
        ("compartments: {tank: {type: variable_volume, volume: 1, capacity: 2, overflow: weir}}", "'weir' is not"),
        ("compartments: {tank: {type: variable_volume, volume: 1, repeat: 2}}", "in a block"),
        ("compartments: {tank: {type: cstr, volume: 1, capacity: 2}}", "use type variable_volume"),
        ("compartments: {tank: {type: pfr, volume: 1, retardation: {A: 2}}}", "'dispersion'"),
        ("compartments: {tank: {type: delayed_tanks, volume: 1, retardation: {A: 2}}}", "'tank.pipe' is a pfr"),
        ("compartments: {tank: {type: cstr, volume: 1, retardation: {a: 2}}}", "Did you mean 'A'"),
        (
            "compartments: {tank: {type: laminar, volume: 1}}\nimmobile: [S]\ninitial: {S: 1}",
            "starts with the immobile",
        ),
        ("reactions: [{equation: A -> S, k: 1}]\nimmobile: [S]\n" + PAIR % "pfr, volume: 1", "confine the reaction"),
        ("feeds: {feed: {flow: 1, concentration: {A: 1}}}\nimmobile: [A]", "never flows"),
        ("immobile: [Z]", "no species"),
        ("studies: {rtd: {species: Z}}", "no species"),
        ("flows: [feed -> tank, {from: tank, to: outlet, recovery: {A: 1}}]", "only a junction"),
        (shares(1.2, 0), "from 0 to 1"),
        (shares(0.7, 0.4), "add up to 1.1"),
        (shares("{type: step, after: 0.7}", 0.4), "add up to 1.1"),
        (shares(0.5, 0.4), "no stream is left"),
        (shares("{type: step, before: 0.5, after: 0.6}", 0.4), "add up to 0.9,"),
        (transfer("species: A, flow: 1", "pfr, volume: 1"), "'other' is a pfr"),
        (transfer("species: A, flow: 1", "cascade, volume: 1, tanks: 2"), "such as other.1"),
        (transfer("species: A, flow: 1", "cstr, volume: 0"), "no vessel"),
        (transfer("species: Z, flow: 1"), "no species"),
        (transfer("species: A"), "needs 'flow' or 'rate'"),
        (transfer("species: A, flow: -1"), "0 or more"),
        (transfer("species: [A, B], rate: 1"), "its own transfer"),
        (transfer("species: A, rate: 1 L/s") + UNITS, "must be in mol/min"),
        ("compartments: {tank: {type: settler, area: 1, height: 1, solids: A}}", "cannot be converted"),
    ],
)
def test_mistakes(folder, changes, words):
    folder.refuses(changes, words)


def takacs_fluxes(solids, in_feed, feed_layer):
    """Between the layers, in g/(m²·d), from solids in g/m³."""
    excess = solids - 0.00228 * in_feed
    free = solids * np.clip(474 * (np.exp(-0.000576 * excess) - np.exp(-0.00286 * excess)), 0, 250)
    unhindered = (np.arange(1, len(solids)) < feed_layer) & (solids[1:] <= 3000)
    return np.where(unhindered, free[:-1], np.minimum(free[:-1], free[1:]))


@pytest.mark.parametrize(
    ("units", "day", "cubic_metre", "gram_per_cubic_metre"),
    [(("d", "m^3", "g/m^3"), 1, 1, 1), (("h", "L", "g/L"), 24, 1e3, 1e-3)],
)
def test_the_settler_has_the_fluxes_of_takacs(folder, units, day, cubic_metre, gram_per_cubic_metre):
    layout = folder.case(SETTLER % units).layout
    assert [each.volume for each in layout.compartments if each.volume] == pytest.approx([1000 * cubic_metre] * 6)
    links = {(flow.source[5:], flow.target[5:]) for flow in layout.flows}
    assert {
        ("inlet", "layer3"),
        ("layer3", "layer2"),
        ("layer1", ""),
        ("layer3", "layer4"),
        ("layer6", "underflow"),
    } < links
    assert {transfer.species for transfer in layout.transfers} == {("X", "Z", "N")}
    places = [f"tank.layer{number}" for number in range(1, 7)] + ["tank.inlet"]
    random = np.random.default_rng(1)
    for _ in range(40):
        solids = 10 ** random.uniform(0.5, 4.1, 7) * (random.random(7) > 0.1)
        parts = {"X": 1, "Z": 1 / 3}
        known = {
            f"{at}.{name}": part * gram_per_cubic_metre * x
            for at, x in zip(places, solids, strict=True)
            for name, part in parts.items()
        }
        for name, variable in layout.variables.items():
            known[name] = evaluate(variable, known)
        flows = np.array([evaluate(transfer.value, known) for transfer in layout.transfers]) * day / cubic_metre
        assert flows * solids[:5] == pytest.approx(1500 * takacs_fluxes(solids[:6], solids[6], 3))


def test_the_layers_of_a_settler_can_be_swept(folder):
    scenario = folder.load("parameters: {n: 6}\n" + (SETTLER % ("d", "m^3", "mg/L")).replace("layers: 6", "layers: n"))
    layout = scenario.bind({"n": 4}).layout
    assert [each.volume for each in layout.compartments if each.volume] == [1500] * 4
    assert len(layout.transfers) == 3


@pytest.mark.parametrize(("layers", "fed"), [("", 5), ("layers: 7, ", 4)])
def test_a_settler_is_fed_in_the_middle(folder, layers, fed):
    layout = folder.case((SETTLER % ("d", "m^3", "mg/L")).replace("layers: 6, feed_layer: 3,", layers)).layout
    assert [flow.target for flow in layout.flows if flow.source == "tank.inlet"] == [f"tank.layer{fed}"]


def test_a_bare_length_in_a_settler_needs_cubic_metres(folder):
    with pytest.raises(ScenarioError, match="'height' of 'tank' needs a unit"):
        folder.load((SETTLER % ("d", "L", "mg/L")).replace("4 m", "4"))


SHARED = """\
parameters: {V: 1, W: 1, Q: 1, c: 1, R: 1, b: 0.1, T0: 300, n: 2}
temperature: T0
feeds: {feed: {flow: Q, concentration: {A: c}}}
compartments: {tank: {type: cstr, volume: V}, rest: {type: bypass_dead_volume, volume: W, bypass: b, repeat: n}}
flows: [feed -> tank -> rest -> outlet]
recycles: [{from: rest, to: tank, ratio: R * x}]
variables: {x: V * tank.A}
"""


@pytest.mark.parametrize(
    ("parameter", "same_feeds", "same_flows", "changed"),
    [
        ("V", True, True, ["tank"]),
        ("W", True, True, ["rest.1.tank", "rest.1.dead", "rest.2.inlet", "rest.2.tank", "rest.2.dead", "rest.2"]),
        ("Q", False, True, []),
        ("R", True, False, []),
        ("b", True, False, []),
    ],
)
def test_cases_share_what_a_parameter_does_not_touch(folder, parameter, same_feeds, same_flows, changed):
    scenario = folder.load(SHARED)
    first, second = (scenario.bind({parameter: value}).layout for value in (0.25, 0.5))
    assert (first.feeds is second.feeds, first.flows is second.flows) == (same_feeds, same_flows)
    pairs = zip(first.compartments, second.compartments, strict=True)
    assert [one.name for one, other in pairs if one is not other] == changed


def numbers_in(layout):
    (feed,), known = layout.feeds, {"x": 1, "tank.A": 1}
    flows = [
        (f.source, f.target, f.value if isinstance(f.value, float) else evaluate(f.value, known)) for f in layout.flows
    ]
    compartments = [(each.name, each.volume, each.temperature) for each in layout.compartments]
    return (
        feed.flow.long_run,
        feed.concentration["A"].long_run,
        flows,
        compartments,
        evaluate(layout.variables["x"], known),
    )


def test_no_binding_depends_on_those_before_it(folder):
    scenario, random = folder.load(SHARED), np.random.default_rng(0)
    for _ in range(30):
        values = {name: float(random.choice([0.25, 0.5])) for name in random.choice(["V", "W", "Q", "c", "R", "b"], 2)}
        values |= {"T0": float(random.choice([300, 310])), "n": float(random.integers(1, 4))}
        defaults = {"V": 1, "W": 1, "Q": 1, "c": 1, "R": 1, "b": 0.1} | values
        written = ", ".join(f"{name}: {value}" for name, value in defaults.items())
        fresh = folder.case(f"parameters: {{{written}}}\n" + SHARED.split("\n", 1)[1])
        assert numbers_in(scenario.bind(values).layout) == numbers_in(fresh.layout)
