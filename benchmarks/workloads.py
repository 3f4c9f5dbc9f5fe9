"""The benchmark models as plain networks of tanks, and as the text that simrtd reads.

A + B -> R (k1) and R + B -> S (k2), fed with A = 1 and B = 1.2 at unit flow into an empty vessel of unit volume.
"""

from collections import Counter
from dataclasses import dataclass
from itertools import product
from pathlib import Path

RTOL, ATOL, UNTIL, POINTS = 1e-6, 1e-9, 5.0, 201
FEED = {"A": 1.0, "B": 1.2}
SPECIES = ("A", "B", "R", "S")


@dataclass(frozen=True)
class Tanks:
    """`count` equal tanks; the feed enters the first and leaves the last. `flows` maps (from, to) to a rate.

    With a `saturation`, the first reaction has a written law: its rate is divided by that plus B.
    """

    name: str
    count: int
    flows: dict[tuple[int, int], float]
    k1: float
    k2: float
    backflow: float | None = None
    saturation: float | None = None


def cascade(count: int, backflow: float, k1: float, k2: float) -> Tanks:
    flows = {(tank, tank + 1): 1 + backflow for tank in range(count - 1)}
    flows |= {(tank + 1, tank): backflow for tank in range(count - 1)}
    return Tanks(f"cascade of {count:,}", count, flows, k1, k2, backflow)


def mesh(side: int) -> Tanks:
    """Each tank exchanges a flow of 2 with its neighbours, and the feed passes along three edges."""
    flows: Counter[tuple[int, int]] = Counter()
    strides = (1, side, side**2)
    for place in product(range(side), repeat=3):
        tank = sum(step * stride for step, stride in zip(place, strides, strict=True))
        for step, stride in zip(place, strides, strict=True):
            if step < side - 1:
                flows.update({(tank, tank + stride): 2, (tank + stride, tank): 2})
    tank = 0
    for stride in strides:
        for _ in range(side - 1):
            flows[tank, tank + stride] += 1
            tank += stride
    return Tanks(f"mesh of {side}³", side**3, dict(flows), 1e3, 10)


def _chemistry(tanks: Tanks) -> str:
    law = f"rate: k1 * A * B / ({tanks.saturation} + B)" if tanks.saturation else "k: k1"
    return f"""
parameters: {{k1: {tanks.k1}, V: 1}}
feeds:
  feed: {{flow: 1, concentration: {FEED}}}
reactions:
  - {{equation: A + B -> R, {law}}}
  - {{equation: R + B -> S, k: {tanks.k2}}}
solver: {{rtol: {RTOL}, atol: {ATOL}}}
studies:
  transient: {{until: {UNTIL}, points: {POINTS}, record: [outlet]}}
"""


def write_scenario(tanks: Tanks, folder: Path) -> Path:
    if tanks.backflow is not None:
        network = f"""
compartments:
  vessel: {{type: cascade, volume: V, tanks: {tanks.count}, backflow: {tanks.backflow}}}
flows: [feed -> vessel -> outlet]
"""
    else:
        volumes = [f"t{tank},{1 / tanks.count!r}" for tank in range(tanks.count)]
        flows = [f"t{source},t{target},{rate}" for (source, target), rate in tanks.flows.items()]
        (folder / "tanks.csv").write_text("\n".join(["name,volume", *volumes]))
        (folder / "flows.csv").write_text("\n".join(["from,to,rate", *flows]))
        network = f"""
tables:
  compartments: {{file: tanks.csv, name: name, volume: volume}}
  flows: {{file: flows.csv, from: from, to: to, rate: rate}}
flows: [feed -> t0, t{tanks.count - 1} -> outlet]
"""
    path = folder / "tanks.yaml"
    path.write_text(_chemistry(tanks) + network)
    return path


def write_dispersion(peclet: float, folder: Path) -> Path:
    path = folder / "dispersion.yaml"
    path.write_text(f"""
feeds: {{feed: {{flow: 1}}}}
compartments: {{tube: {{type: dispersion, volume: 1, peclet: {peclet}}}}}
flows: [feed -> tube -> outlet]
studies: {{rtd: {{until: 9.995, points: 2000}}}}
""")
    return path


def write_delayed_recycle(share_of_horizon: float, folder: Path) -> Path:
    path = folder / "recycle.yaml"
    path.write_text(f"""
feeds: {{feed: {{flow: 1, concentration: {{A: 1}}}}}}
compartments:
  tank: {{type: cstr, volume: 1}}
  pipe: {{type: pfr, volume: {3 * UNTIL * share_of_horizon}}}
flows: [feed -> tank -> outlet]
recycles: [{{from: tank, to: tank, ratio: 3, via: [pipe]}}]
reactions: [{{equation: A -> B, k: 0.8, order: 2}}]
solver: {{rtol: {RTOL}, atol: {ATOL}}}
studies: {{transient: {{until: {UNTIL}, points: {POINTS}}}}}
""")
    return path
