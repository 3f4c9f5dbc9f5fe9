"""Short scenarios that ask much of the solvers, with their studies left to default."""

import math
from pathlib import Path
from random import Random

_FEED = "feeds: {feed: {flow: 2, concentration: {A: 1, B: 1.1}}}"
_LOG_FILE, _LOG_ROWS = "flow_log.csv", 2000


def _tube(peclet: float, reaction: str, feed: str = "feeds: {feed: {flow: 2, concentration: {A: 1}}}") -> str:
    return f"""{feed}
compartments: {{tube: {{type: dispersion, volume: 8, peclet: {peclet}}}}}
flows: [feed -> tube -> outlet]
reactions: [{{equation: A -> P, {reaction}}}]
"""


def _long_chain() -> str:
    random = Random(0)
    steps = [
        f"  - {{equation: S{step} -> S{step + 1}, k: {random.uniform(0.3, 2):.3g}, order: {1 + step % 2}}}"
        for step in range(100)
    ]
    return """feeds: {feed: {flow: 2, concentration: {S0: 1}}}
compartments: {tank: {type: cstr, volume: 36}, pipe: {type: pfr, volume: 16}}
flows: [feed -> tank -> pipe -> outlet]
reactions:
""" + "\n".join(steps)


_SCENARIOS = {
    "order 0 in a tube at Pe = 20": _tube(20, "k: 0.19, order: 0"),
    "order 0 in a tube at Pe = 100": _tube(100, "k: 0.19, order: 0"),
    "order 0.5 in a tube at Pe = 10,000": _tube(10_000, "k: 0.27, order: 0.5"),
    "ignition in a tube at Pe = 100": _tube(
        100,
        "k: {factor: 8e11, activation_temperature: 9000}, enthalpy: -6e5",
        "heat_capacity: 4000\ntemperature: 300\nfeeds: {feed: {flow: 2, concentration: {A: 1}, temperature: 300}}",
    ),
    "a hundred reactions": _long_chain(),
    "three recycled pipes": f"""{_FEED}
compartments:
  first: {{type: plug_flow_recycle, volume: 9, ratio: 4}}
  second: {{type: plug_flow_recycle, volume: 11.3, ratio: 2}}
  third: {{type: plug_flow_recycle, volume: 7.1, ratio: 3}}
flows: [feed -> first -> second -> third -> outlet]
reactions: [{{equation: A -> P, k: 0.25}}]
""",
    "nested recycles of pipes": f"""{_FEED}
compartments:
  inner: {{type: pfr, volume: 9}}
  outer: {{type: pfr, volume: 7.3}}
  back: {{type: pfr, volume: 3.1}}
  tank: {{type: cstr, volume: 7}}
flows: [feed -> inner -> outer -> tank -> outlet]
recycles: [{{from: inner, to: inner, ratio: 3}}, {{from: outer, to: inner, ratio: 2, via: [back]}}]
reactions: [{{equation: A -> P, k: 0.35, order: 2}}]
""",
    "three laminar tubes": f"""{_FEED}
compartments: {{tubes: {{type: laminar, volume: 9, repeat: 3}}, tank: {{type: cstr, volume: 12}}}}
flows: [feed -> tubes -> tank -> outlet]
reactions: [{{equation: A + B -> P, k: 40}}, {{equation: P -> S, k: 0.06}}]
""",
    f"a flow log of {_LOG_ROWS:,} rows through a pipe": f"""
feeds: {{feed: {{flow: {{type: table, file: {_LOG_FILE}}}, concentration: {{A: 1}}}}}}
compartments: {{tank: {{type: cstr, volume: 10}}, pipe: {{type: pfr, volume: 8}}}}
flows: [feed -> tank -> pipe -> outlet]
reactions: [{{equation: A -> P, k: 0.3, order: 2}}]
""",
}


def write_scenarios(folder: Path) -> dict[str, Path]:
    noise = Random(0)
    rows = [f"{row / 2},{2 + 0.5 * math.sin(row / 40) + noise.uniform(-0.1, 0.1):.3f}" for row in range(_LOG_ROWS)]
    (folder / _LOG_FILE).write_text("\n".join(["time,flow", *rows]))
    paths = {name: folder / f"demanding_{number}.yaml" for number, name in enumerate(_SCENARIOS)}
    for name, path in paths.items():
        path.write_text(_SCENARIOS[name])
    return paths
