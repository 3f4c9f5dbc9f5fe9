"""The JSON Schemas accept what simrtd ships, and refuse what its readers refuse."""

import json
from pathlib import Path

import pytest
import yaml
from jsonschema import Draft202012Validator

from simrtd import ScenarioError, load
from simrtd._cli import main
from simrtd._scenario.schema import json_schema

ROOT = Path(__file__).parents[2]
TANK = {"compartments": {"tank": {"type": "cstr", "volume": 1}}, "initial": {"A": 1}}


def faults(kind, document):
    return [error.message for error in Draft202012Validator(json_schema(kind)).iter_errors(document)]


@pytest.mark.parametrize(
    ("kind", "place"), [("scenario", "scenarios"), ("block", "configs"), ("kinetics", "configs/kinetics")]
)
def test_shipped_files_follow_the_printed_schema(kind, place, capsys):
    assert main(["schema", kind]) == 0
    validator = Draft202012Validator(json.loads(capsys.readouterr().out))
    paths = list((ROOT / place).glob("*.yaml"))
    assert len(paths) >= 4
    for path in paths:
        validator.validate(yaml.safe_load(path.read_text("utf-8")))


@pytest.mark.parametrize(
    "changes",
    [
        "compartments: {tank: {type: cstr}}",
        "compartments: {tank: {volume: 1}}",
        "compartments: {tank: {type: cascade, volume: 1}}",
        "compartments: {tank: {type: cstr, volume: 1, peclet: 2}}",
        "compartments: {tank: {type: settler, area: 1}}",
        "reactions: [{equation: A -> B}]",
        "reactions: [{k: 1}]",
        "variables: {u: {type: pi, measure: tank.A, gain: 1}}",
        "transfers: [{from: a, to: b, flow: 1}]",
        "studies: {transient: {start: cold}}",
        "studies: {steady: {all: 3}}",
        "studies: {funnel: {ages: [1]}}",
        "studies: [stedy]",
    ],
)
def test_schema_and_reader_refuse_alike(changes):
    scenario = TANK | yaml.safe_load(changes)
    assert faults("scenario", scenario)
    with pytest.raises(ScenarioError):
        load(scenario)


def test_only_the_tank_of_a_table_may_lack_a_volume():
    assert not faults("scenario", TANK)
    assert not faults(
        "scenario", {"tables": {"compartments": {"file": "cells.csv"}}, "compartments": {"c1": {"type": "cstr"}}}
    )
    assert faults("block", {"compartments": {"a": {"type": "cstr"}}, "flows": ["inlet -> a -> outlet"]})
    assert faults("block", {"feeds": {}, "flows": []})


def test_each_option_of_a_study_is_read():
    written = """
rtd: {until: 1 h, points: 5, inlet: feed, outlet: outlet, between: [[0, 1], [1, 120 s]], species: A}
steady: {all: true}
transient:
  times: [2, 1, 2]
  start: steady
  record: [tank, tank]
  additions: [{at: 30 s, into: tank, amount: {A: 2 mmol}}]
micromixing: {mixing_times: 6 s}
frequency: {periods: [3, 1]}
funnel: {durations: [1], sizes: [5, -5], limit: 2}"""
    scenario = TANK | {
        "units": {"time": "min", "volume": "L", "concentration": "M"},
        "studies": yaml.safe_load(written),
    }
    scenario |= {"feeds": {"feed": {"flow": 1}}, "flows": ["feed -> tank -> outlet"]}
    assert not faults("scenario", scenario)
    rtd, steady, transient, micromixing, frequency, funnel = load(scenario).bind().studies.values()
    assert (rtd.ages.until, rtd.ages.points, rtd.inlet, rtd.outlet, rtd.between) == (
        60,
        5,
        "feed",
        "outlet",
        ((0, 1), (1, 2)),
    )
    assert (steady.all, transient.start, transient.record) == (True, "steady", ("tank",))
    assert [(dose.at, dose.into, dose.amount) for dose in transient.additions] == [(0.5, "tank", {"A": 0.002})]
    lists = transient.times.values, micromixing.mixing_times, frequency.periods, funnel.sizes
    assert [each.tolist() for each in lists] == [[1, 2], [0.1], [1, 3], [-5, 5]]
    assert (funnel.limit, funnel.inlet) == (2, None)
