"""Seeded scenarios of the kind that a process engineer or a student would write, with their studies left to default.

Each is a network, a chemistry, a course of the feed and at most one feature of a plant, all drawn at random. Rate
constants are drawn as Damköhler numbers, so that something happens in every scenario, whatever its space time.
"""

import math
from collections.abc import Callable, Mapping
from itertools import pairwise
from pathlib import Path
from random import Random
from typing import Any

import yaml

# The numbers in these tables are how often each is drawn.
WITH_BALANCES = {"cstr": 5, "cascade": 3, "dispersion": 4, "transient_storage": 1}
WITH_PIPES = WITH_BALANCES | {"pfr": 3}
BLOCKS = {"bypass_dead_volume": 1, "stagnant_exchange": 1, "parallel_tanks": 1, "delayed_tanks": 1}
FOLLOWING_THE_FLOW = WITH_PIPES | BLOCKS | {"plug_flow_recycle": 1}
ALL_TYPES = FOLLOWING_THE_FLOW | {"laminar": 1, "gamma": 1, "open_dispersion": 1, "gaussian": 0.5, "measured": 0.5}
COURSES = {"constant": 10, "step": 2, "pulse": 2, "sine": 2, "table": 1, "daily table": 1, "log": 2}
ORDERS = {0: 2, 0.5: 2, 1: 4, 1.5: 1, 2: 3, 3: 0.5}
TANK_TEMPERATURE = 320


def rounded(value: float) -> float:
    return float(f"{value:.3g}")


class Draft:
    """A scenario as it is being written. `size` multiplies its tanks, Peclet numbers, reactions and rows of logs."""

    def __init__(self, seed: int, size: int) -> None:
        self.random, self.size = Random(seed), size
        self.flow, self.space_time, self.fed = self.between(0.5, 200), self.between(1, 200), self.between(0.1, 20)
        self.feed: dict[str, Any] = {"flow": self.flow, "concentration": {"A": self.fed}}
        self.keys: dict[str, Any] = {"feeds": {"feed": self.feed}, "compartments": {}, "flows": []}
        self.files: dict[str, str] = {}
        self.words: list[str] = []

    def between(self, low: float, high: float) -> float:
        """Evenly on a logarithmic scale."""
        return rounded(low * (high / low) ** self.random.random())

    def one_of(self, weights: Mapping[Any, float]) -> Any:
        return self.random.choices(list(weights), list(weights.values()))[0]

    def apply_one_of(self, parts: Mapping[Callable[["Draft"], None], float]) -> None:
        part = self.one_of(parts)
        self.words.append(part.__name__.replace("_", " "))
        part(self)

    def add(self, key: str, *entries: Any) -> None:
        self.keys.setdefault(key, []).extend(entries)

    def constant(self, order: float = 1, low: float = 0.2, high: float = 10) -> float:
        """A rate constant whose Damköhler number lies between the two."""
        return rounded(self.between(low, high) / self.space_time * self.fed ** (1 - order))


# Networks


def vessel(draft: Draft, kind: str, volume: float) -> dict[str, Any]:
    between, size = draft.between, draft.size
    if kind == "measured":
        mean, ages = volume / draft.flow, [step / 20 for step in range(160)]
        rows = [f"{mean * age:.5g},{age**3 * math.exp(-4 * age):.5g}" for age in ages]
        name = f"tracer_test_{mean:.4g}.csv"
        draft.files[name] = "\n".join(["time,concentration", *rows])
        return {"type": kind, "file": name}
    shapes = {
        "cascade": {"tanks": size * round(between(2, 30)), "backflow": draft.one_of({0: 2, between(0.1, 5): 1})},
        "dispersion": {"peclet": size * between(1, 1000)},
        "transient_storage": {"peclet": size * between(5, 200), "stagnant": between(0.05, 0.4), "exchange": 0.8},
        "open_dispersion": {"peclet": between(5, 200)},
        "gaussian": {"peclet": between(100, 1000)},
        "gamma": {"tanks": between(1, 20)},
        "bypass_dead_volume": {"bypass": between(0.05, 0.3), "dead": between(0.05, 0.4)},
        "stagnant_exchange": {"stagnant": between(0.1, 0.4), "exchange": between(0.05, 1)},
        "parallel_tanks": {"flow_split": between(0.2, 0.8)},
        "delayed_tanks": {"plug": between(0.1, 0.7), "tanks": size * round(between(1, 5))},
        "plug_flow_recycle": {"ratio": between(0.3, 20)},
    }
    return {"type": kind, "volume": rounded(volume), **shapes.get(kind, {})}


def network(draft: Draft, types: Mapping[str, float], first: str = "feed", last: str = "outlet") -> list[str]:
    """One to three vessels in series, at times with a bypass or a recycle round them all. Returns their names."""
    kinds = [draft.one_of(types) for _ in range(draft.one_of({1: 5, 2: 3, 3: 2}))]
    names = [f"v{number}" for number in range(1, len(kinds) + 1)]
    for name, kind in zip(names, kinds, strict=True):
        volume = draft.flow * draft.space_time / len(kinds) * draft.between(0.5, 2)
        draft.keys["compartments"][name] = vessel(draft, kind, volume)
    draft.add("flows", " -> ".join([first, *names, last]))
    draft.words.append(" + ".join(kinds))
    side_stream = draft.one_of({"none": 6, "bypass": 1, "recycle": 2})
    if side_stream == "bypass" and first == "feed":
        draft.add("flows", {"from": first, "to": last, "fraction": draft.between(0.05, 0.3)})
        draft.words.append("bypass")
    if side_stream == "recycle":
        draft.add("recycles", {"from": names[-1], "to": names[0], "ratio": draft.between(0.3, 10)})
        draft.words.append("recycle")
    return names


# Courses of the feed


def signal(draft: Draft, course: str, mean: float) -> Any:
    time, between = draft.space_time, draft.between
    draft.words.append(course)
    if course == "step":
        return {"type": "step", "at": rounded(time * between(0.5, 5)), "before": mean, "after": rounded(1.5 * mean)}
    if course == "pulse":
        return {"type": "pulse", "at": time, "width": rounded(time * between(0.02, 1)), "height": mean, "base": mean}
    if course == "sine":
        return {"type": "sine", "mean": mean, "amplitude": rounded(0.4 * mean), "period": time * between(0.2, 5)}
    if course == "constant":
        return mean
    rows, span = (200 * draft.size, 10 * time * draft.size) if course == "log" else (6, time * between(1, 5))
    noise = Random(draft.random.random())
    shares = [1 + 0.3 * math.sin(row / 7) + noise.uniform(-0.1, 0.1) for row in range(rows)]
    times = [float(f"{span * row / rows:.6g}") for row in range(rows)]
    table = {"type": "table", "times": times, "values": [rounded(mean * share) for share in shares]}
    return table | ({"period": span} if course == "daily table" else {})


def changing_concentration(draft: Draft) -> None:
    draft.feed["concentration"]["A"] = signal(draft, draft.one_of(COURSES), draft.fed)


# Chemistries


def tracer(draft: Draft) -> None:
    """Nothing reacts."""


def power_law(draft: Draft) -> None:
    order = draft.one_of(ORDERS)
    draft.words.append(f"order {order}")
    draft.add("reactions", {"equation": "A -> P", "k": draft.constant(order, high=10 if order else 2), "order": order})


def two_reactants(draft: Draft) -> None:
    draft.feed["concentration"]["B"] = rounded(draft.fed * draft.between(0.8, 3))
    draft.add("reactions", {"equation": "A + B -> P", "k": draft.constant(2, high=300)})


def competing(draft: Draft) -> None:
    two_reactants(draft)
    draft.add("reactions", {"equation": "P + B -> S", "k": draft.constant(2)})


def chain(draft: Draft) -> None:
    names = ["A", "P", *(f"P{number}" for number in range(2, draft.size * round(draft.between(2, 8)) + 1))]
    constants = Random(draft.random.random())
    for reactant, product in pairwise(names):
        k = rounded(constants.uniform(0.5, 5) / draft.space_time)
        draft.add("reactions", {"equation": f"{reactant} -> {product}", "k": k})


def reversible(draft: Draft) -> None:
    draft.add("reactions", {"equation": "A <=> P", "k": draft.constant(high=1e4), "K": draft.between(0.3, 10)})
    draft.add("reactions", {"equation": "2 P -> S", "k": draft.constant(2)})


def enzyme(draft: Draft) -> None:
    half = rounded(draft.fed * draft.between(0.003, 2))
    draft.add("reactions", {"equation": "A -> P", "rate": f"{draft.constant(0, high=4)} * A / ({half} + A)"})


def inhibited(draft: Draft) -> None:
    adsorption = rounded(draft.between(0.5, 10) / draft.fed)
    rate = f"{draft.constant(low=2, high=50)} * A / (1 + {adsorption} * A)^2"
    draft.add("reactions", {"equation": "A -> P", "rate": rate})


def growth(draft: Draft) -> None:
    half = rounded(draft.fed * draft.between(0.02, 0.5))
    draft.feed["concentration"]["P"] = rounded(0.01 * draft.fed)
    draft.add("reactions", {"equation": "2 A -> P", "rate": f"{draft.constant(low=1)} * A / ({half} + A) * P"})


def autocatalytic(draft: Draft) -> None:
    draft.feed["concentration"]["P"] = rounded(0.02 * draft.fed)
    draft.add("reactions", {"equation": "A + P -> 2 P", "k": draft.constant(2, low=1)})


REACTING = {power_law: 10, two_reactants: 2, competing: 2, chain: 2, reversible: 2, enzyme: 2}
REACTING |= {inhibited: 1, growth: 1, autocatalytic: 1}


def arrhenius(draft: Draft) -> dict[str, Any]:
    activation = draft.between(5000, 12000)
    factor = rounded(draft.constant(low=0.05, high=2) * math.exp(activation / TANK_TEMPERATURE))
    return {"equation": "A -> P", "k": {"factor": factor, "activation_temperature": activation}}


# Plants


def reactor(draft: Draft) -> None:
    network(draft, ALL_TYPES)
    draft.apply_one_of(REACTING | {tracer: 3})
    changing_concentration(draft)


def changing_flow(draft: Draft) -> None:
    network(draft, FOLLOWING_THE_FLOW)
    draft.apply_one_of(REACTING | {tracer: 3})
    draft.feed["flow"] = signal(draft, draft.one_of(COURSES | {"constant": 0}), draft.flow)


def batch(draft: Draft) -> None:
    draft.apply_one_of(REACTING)
    contents = draft.keys.pop("feeds")["feed"]["concentration"]
    draft.keys["compartments"]["flask"] = {"type": "cstr", "volume": 1, "initial": contents}


def heat(draft: Draft) -> None:
    names = network(draft, WITH_PIPES)
    rise, capacity = draft.between(10, 150), 4000
    draft.add("reactions", arrhenius(draft) | {"enthalpy": rounded(-rise * capacity / draft.fed)})
    draft.keys |= {"heat_capacity": capacity, "temperature": TANK_TEMPERATURE}
    draft.feed["temperature"] = TANK_TEMPERATURE
    if draft.one_of({True: 2, False: 1}):
        conductance = rounded(capacity * draft.flow * draft.between(0.3, 5))
        draft.keys["compartments"][names[0]]["cooling"] = {"UA": conductance, "temperature": TANK_TEMPERATURE - 10}
    changing_concentration(draft)


def temperature_programme(draft: Draft) -> None:
    network(draft, WITH_PIPES)
    draft.add("reactions", arrhenius(draft))
    times = [0, draft.space_time, rounded(3 * draft.space_time)]
    draft.keys["temperature"] = {"type": "table", "times": times, "values": [300, 300, TANK_TEMPERATURE + 20]}


def controller(draft: Draft) -> None:
    """It doses A so as to hold the product in the last tank."""
    network(draft, FOLLOWING_THE_FLOW, last="tank")
    add_last_tank(draft)
    draft.apply_one_of(REACTING)
    loop = {"type": "pi", "measure": "tank.P", "setpoint": rounded(0.1 * draft.fed), "gain": draft.between(0.2, 1)}
    loop |= {"integral_time": rounded(draft.space_time * draft.between(1, 3)), "limits": [0, 3 * draft.fed]}
    draft.keys["variables"] = {"dose": loop}
    draft.feed["concentration"]["A"] = "dose"


def switch(draft: Draft) -> None:
    network(draft, WITH_PIPES, last="tank")
    add_last_tank(draft)
    draft.add("reactions", {"equation": "A -> P", "k": draft.constant(high=1)})
    band = {"low": rounded(0.1 * draft.fed), "high": rounded(0.2 * draft.fed)}
    draft.keys["variables"] = {"dose": {"type": "switch", "measure": "tank.A", **band, "below": draft.fed, "above": 0}}
    draft.feed["concentration"]["A"] = "dose"


def add_last_tank(draft: Draft) -> None:
    draft.keys["compartments"]["tank"] = {"type": "cstr", "volume": rounded(0.3 * draft.flow * draft.space_time)}
    draft.add("flows", "tank -> outlet")


def level(draft: Draft) -> None:
    """A basin that drains by gravity evens out the flow."""
    volume = rounded(draft.flow * draft.space_time * draft.between(0.2, 1))
    draft.keys["compartments"] |= {
        "basin": {"type": "variable_volume", "volume": volume},
        "drain": {"type": "junction"},
    }
    rate = f"{rounded(draft.flow / math.sqrt(volume) * draft.between(0.8, 1.3))} * sqrt(basin.volume)"
    draft.add("flows", "feed -> basin", {"from": "basin", "to": "drain", "rate": rate})
    network(draft, WITH_PIPES, first="drain")
    draft.apply_one_of(REACTING | {tracer: 5})
    draft.feed["flow"] = signal(draft, draft.one_of(COURSES), draft.flow)


def semi_batch(draft: Draft) -> None:
    draft.apply_one_of(REACTING)
    volume = rounded(draft.flow * draft.space_time)
    draft.feed["flow"] = {"type": "step", "at": draft.space_time, "before": draft.flow, "after": 0}
    draft.keys["compartments"]["kettle"] = {"type": "variable_volume", "volume": volume}
    draft.add("flows", "feed -> kettle")


def sorption(draft: Draft) -> None:
    names = network(draft, WITH_BALANCES)
    if draft.one_of({True: 1, False: 1}):
        draft.keys["compartments"][names[0]]["retardation"] = {"A": draft.between(1.5, 20)}
        draft.apply_one_of({power_law: 1, tracer: 1})
    else:
        sites, uptake = rounded(draft.fed * draft.between(1, 10)), draft.constant(2, low=1, high=30)
        rate = f"{uptake} * A * ({sites} - S) - {draft.constant()} * S"
        draft.keys["immobile"] = ["S"]
        draft.add("reactions", {"equation": "A -> S", "rate": rate})
    changing_concentration(draft)


def separator(draft: Draft) -> None:
    names = network(draft, WITH_PIPES, last="clarifier")
    draft.keys["compartments"]["clarifier"] = {"type": "junction"}
    draft.add("flows", "clarifier -> outlet")
    returned = {"rate": rounded(0.5 * draft.flow), "recovery": {"P": 1 - draft.between(0.02, 0.3)}}
    draft.add("recycles", {"from": "clarifier", "to": names[0], **returned})
    draft.apply_one_of({growth: 3, power_law: 1})
    changing_concentration(draft)


def aeration(draft: Draft) -> None:
    network(draft, FOLLOWING_THE_FLOW)
    saturation = rounded(draft.fed * draft.between(0.05, 1))
    demand = f"{draft.constant()} * A * O2 / ({rounded(0.03 * saturation)} + O2)"
    draft.add("reactions", {"equation": "A + O2 -> P", "rate": demand})
    draft.add("reactions", {"equation": "-> O2", "rate": f"{draft.constant(low=2, high=100)} * ({saturation} - O2)"})
    changing_concentration(draft)


PLANTS = {reactor: 20, changing_flow: 4, batch: 1, heat: 4, temperature_programme: 1, controller: 3, switch: 1}
PLANTS |= {level: 2, semi_batch: 1, sorption: 3, separator: 2, aeration: 2}


def write_scenario(seed: int, folder: Path, size: int = 1) -> Path:
    """Its title says what it is made of."""
    draft = Draft(seed, size)
    draft.apply_one_of(PLANTS)
    for name, text in draft.files.items():
        (folder / name).write_text(text)
    keys = {"title": ", ".join(draft.words)} | {key: value for key, value in draft.keys.items() if value}
    path = folder / f"ordinary_{seed}.yaml"
    path.write_text(yaml.safe_dump(keys, sort_keys=False, default_flow_style=None, width=120))
    return path
