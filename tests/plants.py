"""Small plants, written as their users would write them."""

import warnings

import yaml

import simrtd

FEED = "feeds: {feed: {flow: 1, concentration: {A: 1}}}"
TANK = "compartments: {tank: {type: cstr, volume: 1}}\nflows: [feed -> tank -> outlet]"
PIPE = "compartments: {pipe: {type: pfr, volume: 2}}\nflows: [feed -> pipe -> outlet]"
DECAY = "reactions: [{equation: A -> B, k: 1}]"


def plant(*lines, **studies):
    """Without `studies`, it gets the default ones."""
    return yaml.safe_load("\n".join(lines)) | ({"studies": studies} if studies else {})


def fed(concentration, flow=1):
    return f"feeds: {{feed: {{flow: {flow}, concentration: {{A: {concentration}}}}}}}"


def level(volume, **fields):
    return (
        "{"
        + ", ".join(f"{key}: {each}" for key, each in dict(type="variable_volume", volume=volume, **fields).items())
        + "}"
    )


def at(times, *lines, **options):
    return simrtd.run(plant(*lines, transient={"times": times, **options}))


def running_empty(times, *lines, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* is empty at time", simrtd.SimrtdWarning)
        return at(times, *lines, **options)


def read(result, name, prefix=""):
    """A variable, or a reading such as tank.A."""
    location, _, quantity = name.rpartition(".")
    if not location:
        return result[f"{prefix}variable_value"].sel(variable=name).values
    if quantity == "volume":
        return result[f"{prefix}liquid_volume"].sel(vessel=location).values
    if quantity in ("T", "flow"):
        return result[prefix + {"T": "temperature", "flow": "location_flow"}[quantity]].sel(location=location).values
    return result[f"{prefix}concentration"].sel(location=location, species=quantity).values


def steady(result, name):
    return float(read(result, name, "steady_"))
