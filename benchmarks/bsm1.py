"""The wastewater benchmark plant BSM1: its five tanks alone, and the whole plant with its settler.

The influent is one of our own making, of the length and spacing of the published one. To use that instead, set
BSM1_INFLUENT to its path: a table with the columns t, S_S, X_I, X_S, X_BH, S_NH, S_ND, X_ND and Q.
"""

import os
from pathlib import Path
from typing import Any

import antimony
import numpy as np
import pandas as pd
import roadrunner
import yaml

DAYS, ROWS_A_DAY = 14, 96
SPECIES = ("SI", "SS", "XI", "XS", "XBH", "XBA", "XP", "SO", "SNO", "SNH", "SND", "XND", "SALK")
# By species: its column in the influent, and its mean.
LOGGED = {
    "SS": ("S_S", 69.5),
    "XI": ("X_I", 51.2),
    "XS": ("X_S", 202.32),
    "XBH": ("X_BH", 28.17),
    "SNH": ("S_NH", 31.56),
    "SND": ("S_ND", 6.95),
    "XND": ("X_ND", 10.59),
}
STEADY = {"SI": 30, "SALK": 7}
FLOW, INTERNAL_RECYCLE, WASTE = 18446, 55338, 385
VOLUMES, AERATION = (1000, 1000, 1333, 1333, 1333), (0, 0, 240, 240, 84)
SLUDGE = dict(zip(SPECIES, (30, 0.89, 2247, 96.4, 5005, 293, 884, 0.49, 10.4, 1.73, 0.69, 6.9, 4.13), strict=True))
INITIAL = dict(zip(SPECIES, (30, 1, 1150, 50, 2550, 150, 450, 1, 10, 2, 1, 4, 4), strict=True))
TANKS = [f"t{number}" for number in range(1, 6)]


def influent() -> pd.DataFrame:
    """Two peaks a day, a quieter weekend, and some scatter from row to row."""
    if real := os.environ.get("BSM1_INFLUENT"):
        return pd.read_csv(real, sep=None, engine="python")
    days, random = np.arange(DAYS * ROWS_A_DAY + 1) / ROWS_A_DAY, np.random.default_rng(0)
    rhythm = -0.3 * np.sin(2 * np.pi * (days + 0.1)) - 0.15 * np.sin(4 * np.pi * (days - 0.1))
    week = np.where(days % 7 < 5, 1.05, 0.87)
    means = dict(LOGGED.values()) | {"Q": FLOW}
    columns = {name: mean * week * (1 + rhythm + random.normal(0, 0.01, len(days))) for name, mean in means.items()}
    return pd.DataFrame({"t": days} | columns)


def _tanks(feed: dict[str, Any]) -> dict[str, Any]:
    tanks = zip(TANKS, VOLUMES, AERATION, strict=True)
    return {
        "units": {"time": "d", "volume": "m^3", "concentration": "g/m^3"},
        "parameters": {"kla": 0},
        "include": [{"file": "asm1", "in": list(TANKS)}],
        "feeds": {"influent": feed},
        "compartments": {
            name: {"type": "cstr", "volume": size, "parameters": {"kla": kla}} for name, size, kla in tanks
        },
        "recycles": [{"from": "t5", "to": "t1", "rate": INTERNAL_RECYCLE}],
        "initial": INITIAL,
        "reactions": [{"equation": "-> SO", "rate": "kla * (8 - SO)", "in": list(TANKS)}],
    }


def _logged_feed(log: pd.DataFrame, folder: Path) -> dict[str, Any]:
    log.to_csv(folder / "influent.csv", index=False)
    table = {"type": "table", "file": "influent.csv", "time": "t"}
    logged = {name: table | {"value": column} for name, (column, _) in LOGGED.items()}
    return {"flow": table | {"value": "Q"}, "concentration": STEADY | logged}


def _written(scenario: dict[str, Any], path: Path) -> Path:
    path.write_text(yaml.safe_dump(scenario, sort_keys=False, default_flow_style=None))
    return path


def write_five_tanks(log: pd.DataFrame, folder: Path) -> Path:
    scenario = _tanks(_logged_feed(log, folder))
    scenario["feeds"]["sludge"] = {"flow": FLOW, "concentration": SLUDGE}
    scenario["flows"] = [" -> ".join(["influent", *TANKS, "outlet"]), "sludge -> t1"]
    scenario["studies"] = {"transient": {"times": log["t"].tolist()}}
    return _written(scenario, folder / "five_tanks.yaml")


def _plant(feed: dict[str, Any]) -> dict[str, Any]:
    scenario = _tanks(feed)
    solids = {"solids": ["XI", "XS", "XBH", "XBA", "XP"], "carried": ["XND"], "tss_factor": 0.75}
    scenario["compartments"]["settler"] = {"type": "settler", "area": 1500, "height": 4} | solids
    scenario["outlets"] = ["outlet", "waste"]
    scenario["flows"] = [" -> ".join(["influent", *TANKS, "settler", "outlet"])]
    scenario["flows"].append({"from": "settler.underflow", "to": "waste", "rate": WASTE})
    scenario["recycles"].append({"from": "settler.underflow", "to": "t1", "rate": FLOW})
    return scenario


def write_dry_weather(log: pd.DataFrame, folder: Path) -> Path:
    studies = {"transient": {"start": "steady", "times": log["t"].tolist()}}
    return _written(_plant(_logged_feed(log, folder)) | {"studies": studies}, folder / "dry_weather.yaml")


def write_steady_plant(controlled: bool, folder: Path) -> Path:
    scenario = _plant({"flow": FLOW, "concentration": STEADY | {name: mean for name, (_, mean) in LOGGED.items()}})
    if controlled:
        air = {"measure": "t5.SO", "setpoint": 2, "gain": 25, "integral_time": 0.002, "tracking_time": 0.001}
        pump = {"measure": "t2.SNO", "setpoint": 1, "gain": 10000, "integral_time": 0.025, "tracking_time": 0.015}
        scenario["variables"] = {
            "air": {"type": "pi", "bias": 144, "limits": [0, 360]} | air,
            "pump": {"type": "pi", "bias": 18500, "limits": [0, 92230]} | pump,
        }
        scenario["compartments"]["t5"]["parameters"]["kla"] = 0
        scenario["reactions"].append({"equation": "-> SO", "rate": "air * (8 - SO)", "in": ["t5"]})
        scenario["recycles"][0]["rate"] = "pump"
    return _written(scenario | {"studies": ["steady"]}, folder / "steady_plant.yaml")


# ASM1 once more, for libRoadRunner. A # stands for the tank's number.
_CONSTANTS = "YH = 0.67; YA = 0.24; fP = 0.08; iXB = 0.08; iXP = 0.06"
_RATES = """
oxic# := SO#/(0.2 + SO#); anoxic# := 0.2/(0.2 + SO#)*SNO#/(0.5 + SNO#)
growth# := 4*SS#/(10 + SS#)*XBH#; aerobic# := growth#*oxic#; denitrifying# := 0.8*growth#*anoxic#
nitrifying# := 0.5*SNH#/(1 + SNH#)*SO#/(0.4 + SO#)*XBA#; decay# := 0.3*XBH# + 0.05*XBA#
ammonifying# := 0.05*SND#*XBH#; hydrolysis# := 3*XBH#/(0.1*XBH# + XS#)*(oxic# + 0.8*anoxic#)
"""
_MADE = {
    "SS": "hydrolysis#*XS# - (aerobic# + denitrifying#)/YH",
    "XS": "(1 - fP)*decay# - hydrolysis#*XS#",
    "XBH": "aerobic# + denitrifying# - 0.3*XBH#",
    "XBA": "nitrifying# - 0.05*XBA#",
    "XP": "fP*decay#",
    "SO": "kla#*(8 - SO#) - (1 - YH)/YH*aerobic# - (4.57 - YA)/YA*nitrifying#",
    "SNO": "nitrifying#/YA - (1 - YH)/(2.86*YH)*denitrifying#",
    "SNH": "ammonifying# - iXB*(aerobic# + denitrifying#) - (iXB + 1/YA)*nitrifying#",
    "SND": "hydrolysis#*XND# - ammonifying#",
    "XND": "(iXB - fP*iXP)*decay# - hydrolysis#*XND#",
    "SALK": "(ammonifying# - iXB*(aerobic# + denitrifying#) + (1 - YH)/(2.86*YH)*denitrifying#"
    " - (iXB + 2/YA)*nitrifying#)/14",
}


def _antimony_text(columns: list[str]) -> str:
    lines = [_CONSTANTS, f"start = 0; through := Q + {FLOW + INTERNAL_RECYCLE}"]
    lines += [
        f"level_{each} = 0; slope_{each} = 0; {each} := level_{each} + slope_{each}*(time - start)" for each in columns
    ]
    for tank, (volume, kla) in enumerate(zip(VOLUMES, AERATION, strict=True), 1):
        own = [f"kla# = {kla}", _RATES]
        for name in SPECIES:
            fed = LOGGED[name][0] if name in LOGGED else STEADY.get(name, 0)
            first = f"Q*{fed} + {FLOW * SLUDGE[name]} + {INTERNAL_RECYCLE}*{name}5"
            entering = f"through*{name}{tank - 1}" if tank > 1 else first
            own.append(
                f"{name}# = {INITIAL[name]}; {name}#' = ({entering} - through*{name}#)/{volume} + {_MADE.get(name, 0)}"
            )
        lines.append("\n".join(own).replace("#", str(tank)))
    return "\n".join(lines)


def roadrunner_five_tanks(log: pd.DataFrame) -> np.ndarray:
    """The last tank by row and species. The influent is a straight line, whose constants are set anew for each row."""
    columns = ["Q", *(column for column, _ in LOGGED.values())]
    antimony.clearPreviousLoads()
    antimony.loadAntimonyString(_antimony_text(columns))
    roadrunner.Config.setValue(roadrunner.Config.LOADSBMLOPTIONS_RECOMPILE, True)
    model = roadrunner.RoadRunner(antimony.getSBMLString(antimony.getMainModuleName()))
    model.integrator.relative_tolerance, model.integrator.absolute_tolerance = 1e-7, 1e-10
    model.timeCourseSelections = [f"{name}5" for name in SPECIES]
    names = ["start", *(f"level_{each}" for each in columns), *(f"slope_{each}" for each in columns)]
    places = np.array([model.model.getGlobalParameterIds().index(name) for name in names], np.int32)
    times, values = log["t"].to_numpy(), log[columns].to_numpy(float)
    lines = np.column_stack([times[:-1], values[:-1], np.diff(values, axis=0) / np.diff(times)[:, None]])
    curves = [model.getSelectedValues()]
    for line, span in zip(np.ascontiguousarray(lines), np.diff(times), strict=True):
        model.model.setGlobalParameterValues(places, line)
        model.oneStep(line[0], span)
        curves.append(model.getSelectedValues())
    return np.array(curves)


def bsm2_python_dry_weather(log: pd.DataFrame) -> None:
    """In steps of a minute. Its settler differs slightly from ours, so only its time counts."""
    from bsm2_python.bsm1_ol import BSM1OL

    fed = [log[LOGGED[name][0]] if name in LOGGED else np.full(len(log), STEADY.get(name, 0)) for name in SPECIES]
    solids = 0.75 * (log["X_I"] + log["X_S"] + log["X_BH"])
    data = np.column_stack([log["t"], *fed, solids, log["Q"], np.full(len(log), 15), np.zeros((len(log), 5))])
    plant = BSM1OL(data_in=data, timestep=1 / (24 * 60))
    for step in range(len(plant.timesteps)):
        plant.step(step)
