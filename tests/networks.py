"""Small scenarios, random networks, and oracles that share no code with the solvers."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp


def vessel(kind, volume=1.0, **fields):
    return {"type": kind, "volume": volume, **fields}


def decay(k, order=1):
    return [{"equation": "A -> B", "k": k, "order": order}]


def in_series(*vessels, flow=1.0, fed=None, **keys):
    """The vessels are named v1, v2, …; `keys` are further top-level keys."""
    names = [f"v{number}" for number in range(1, len(vessels) + 1)]
    return {
        "feeds": {"feed": {"flow": flow, "concentration": {"A": 1.0} if fed is None else fed}},
        "compartments": dict(zip(names, vessels, strict=True)),
        "flows": [" -> ".join(["feed", *names, "outlet"])],
        **keys,
    }


def in_a_loop(looped, ratio, **keys):
    return in_series(looped, recycles=[{"from": "v1", "to": "v1", "ratio": ratio}], **keys)


def leaving(result, species="A", location="outlet"):
    return result.concentration.sel(location=location, species=species).values


def leaving_at_last(result, species="A", location="outlet"):
    return float(result.steady_concentration.sel(location=location, species=species))


def assert_curve(found, expected, peak=None):
    """Curves are promised to 1e-5 of their peak."""
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-5 * (peak or np.abs(expected).max()))


def integrated(slopes, start, times):
    """By time and unknown, from time 0."""
    return solve_ivp(slopes, (0, times[-1]), start, "LSODA", times, rtol=1e-11, atol=1e-13).y.T


def inverse_laplace(transform, times, terms=4000):
    """A damped and filtered Fourier series: right to about 1e-8 away from jumps and corners."""
    times = np.asarray(times, float)
    half_period, counts = 1.5 * times.max(), np.arange(terms)
    s = 10.5 / half_period + 1j * np.pi * counts / half_period
    weighted = transform(s) * np.exp(-36 * (counts / terms) ** 8) * np.where(counts, 1, 0.5)
    return (np.exp(np.outer(times, s)) @ weighted).real / half_period


def vessel_transfer(fields, flow, s):
    """G(s) of one compartment with this flow through it."""
    kind, x = fields["type"], s * fields.get("volume", 0.0) / flow
    if kind in ("cstr", "junction"):
        return 1 / (1 + x)
    if kind == "pfr":
        return np.exp(-x)
    if kind == "gamma":
        return (1 + x / fields["tanks"]) ** -fields["tanks"]
    if kind == "cascade":
        return _cascade_transfer(x, fields["tanks"], fields.get("backflow", 0.0))
    peclet = fields["peclet"]
    if kind == "gaussian":
        return np.exp(x * x / peclet - x)
    root = np.sqrt(1 + 4 * x / peclet)
    open_ends = np.exp(-2 * x / (1 + root))
    if kind == "open_dispersion":
        return open_ends / root
    return 4 * root * open_ends / ((1 + root) ** 2 - (1 - root) ** 2 * np.exp(-root * peclet))


def _cascade_transfer(x, tanks, backflow):
    """Walks upstream from an outlet of 1, with the net flux between tanks."""
    level, flux = 1.0, 1 + x / tanks
    for _ in range(tanks - 1):
        level = (flux + backflow * level) / (1 + backflow)
        flux = flux + level * x / tanks
    return 1 / flux


# Pipes delay by whole numbers of this, so that ages can be chosen clear of every jump.
DELAY_STEP = 0.25
CLEAR_AGES = DELAY_STEP * (np.array([0, 1, 3, 6, 10, 15, 24, 39]) + 0.5)
EVERY_KIND = ("cstr", "cstr", "pfr", "pfr", "cascade", "dispersion", "junction")


@dataclass
class Network:
    """A chain with side streams and a feed flow of 1. `rates[i, j]` flows from node i to node j; the feed is the
    first node and the outlet the last."""

    compartments: dict
    rates: np.ndarray

    @property
    def volume(self):
        return sum(fields.get("volume", 0.0) for fields in self.compartments.values())

    def scenario(self, flow=1.0, fed=None, volume_scale=1.0, **keys):
        """Side streams are written as fractions, so that all flows follow the feed's."""
        names = ["feed", *self.compartments, "outlet"]
        shares = self.rates[:-1] / self.rates[:-1].sum(axis=1, keepdims=True)
        sides = [
            {"from": names[source], "to": names[target], "fraction": float(shares[source, target])}
            for source, target in np.argwhere(shares)
            if target != source + 1
        ]
        compartments = {
            name: fields | ({"volume": fields["volume"] * volume_scale} if "volume" in fields else {})
            for name, fields in self.compartments.items()
        }
        feeds = {"feed": {"flow": flow, "concentration": {"A": 1.0} if fed is None else fed}}
        return {"feeds": feeds, "compartments": compartments, "flows": [" -> ".join(names), *sides], **keys}

    def transfer(self, s):
        s, inflows = np.atleast_1d(s), self.rates.sum(axis=0)
        gains = [
            vessel_transfer(fields, flow, s) / flow
            for fields, flow in zip(self.compartments.values(), inflows[1:-1], strict=True)
        ]
        passed = np.stack([0 * s, *gains, 1 + 0 * s], axis=-1)[..., None] * self.rates.T
        identity = np.eye(len(self.rates))
        return np.linalg.solve(identity - passed, identity[None, :, :1])[:, -1, 0]

    def step_response(self, times, k=0.0):
        """Of the empty network, with first-order decay at the rate constant k."""
        return inverse_laplace(lambda s: self.transfer(s + k) / s, times)

    def variance(self):
        """From the Taylor series of log G, by Cauchy's formula on a circle well inside its nearest pole."""
        s = 0.01 / self.volume * np.exp(2j * np.pi * np.arange(16) / 16)
        return float(2 * (np.log(self.transfer(s)) / s**2).mean().real)


def random_network(seed, kinds=EVERY_KIND, most=4):
    """Bypasses, exchanges and recycles are laid over the chain as paths and loops, which keeps it balanced."""
    random = np.random.default_rng(seed)
    count = int(random.integers(2, most + 1))
    rates = np.eye(count + 2, k=1)
    for _ in range(random.integers(1, 4)):
        side = random.choice(["bypass", "exchange", "recycle"])
        if side == "bypass":
            start = random.integers(0, count)
            end = random.integers(start + 2, count + 2)
            rate = random.uniform(0.05, 0.4) * min(rates[node, node + 1] for node in range(start, end))
            rates[start, end] += rate
            path, rate = range(start, end + 1), -rate
        else:
            first, last = np.sort(random.integers(1, count + 1, 2))
            inner = range(first, last) if side == "recycle" else [first] * bool(last > first)
            path, rate = [*inner, last, first], random.uniform(0.1, 1.5)
        for source, target in pairwise(path):
            rates[source, target] += rate
    chosen = [str(random.choice(kinds)) for _ in range(count)]
    if set(chosen) == {"junction"}:
        chosen[0] = "cstr"
    flows = rates.sum(axis=0)[1:-1]
    vessels = [_random_vessel(random, kind, float(flow)) for kind, flow in zip(chosen, flows, strict=True)]
    return Network({f"v{number}": fields for number, fields in enumerate(vessels, 1)}, rates)


def _random_vessel(random, kind, flow):
    if kind == "junction":
        return {"type": kind}
    if kind == "pfr":
        return vessel(kind, flow * DELAY_STEP * int(random.integers(1, 5)))
    shapes = {
        "cascade": {"tanks": int(random.integers(1, 6)), "backflow": float(random.choice([0, 0.3, 2]))},
        "dispersion": {"peclet": 10 ** random.uniform(-0.5, 1.7)},
        "open_dispersion": {"peclet": 10 ** random.uniform(0.5, 2)},
        "gaussian": {"peclet": 10 ** random.uniform(2.1, 3)},
        "gamma": {"tanks": 10 ** random.uniform(-0.3, 1)},
    }
    return vessel(kind, random.uniform(0.3, 2), **shapes.get(kind, {}))
