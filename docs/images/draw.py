"""Redraws the figures of the manual."""

from pathlib import Path

from matplotlib.figure import Figure

import simrtd

HERE = Path(__file__).parent
SCENARIOS = HERE.parent.parent / "scenarios"
COLOURS = ("#0072B2", "#D55E00", "#009E73")
MODELS: dict[str, list[dict[str, float]]] = {
    "cstr": [{}],
    "pfr": [{}],
    "cascade": [{"tanks": 5, "backflow": backflow} for backflow in (0, 1, 10)],
    "dispersion": [{"peclet": peclet} for peclet in (1, 10, 50)],
    "open_dispersion": [{"peclet": peclet} for peclet in (1, 10, 50)],
    "gaussian": [{"peclet": peclet} for peclet in (100, 400)],
    "gamma": [{"tanks": tanks} for tanks in (0.7, 2.5, 10)],
    "laminar": [{}],
    "bypass_dead_volume": [{"bypass": 0.2, "dead": 0.3}],
    "stagnant_exchange": [{"stagnant": 0.4, "exchange": 0.2}],
    "delayed_tanks": [{"plug": 0.4, "tanks": tanks} for tanks in (1, 3)],
    "plug_flow_recycle": [{"ratio": 1}],
}


def models() -> Figure:
    figure = Figure(figsize=(12, 7.5), layout="constrained")
    for axes, (kind, shapes) in zip(figure.subplots(3, 4, sharex=True).flat, MODELS.items(), strict=True):
        for colour, shape in zip(COLOURS, shapes, strict=False):
            vessel = {"vessel": {"type": kind, "volume": 1, **shape}}
            plant = {"feeds": {"feed": {"flow": 1}}, "compartments": vessel, "flows": ["feed -> vessel -> outlet"]}
            result = simrtd.run(plant | {"studies": {"rtd": {"until": 2.8}}})
            label = ", ".join(f"{name} {value}" for name, value in shape.items())
            axes.plot(result.age, result.E, color=colour, label=label)
            for age, weight in zip(result.impulse_age.values[:5], result.impulse_weight.values, strict=False):
                top, arrow = 0.3 + 1.4 * weight, {"arrowstyle": "<-", "color": colour}
                axes.annotate(f"{weight:.2g}", (age, 0), (age, top), arrowprops=arrow, ha="center", fontsize=8)
        axes.set(title=kind, ylim=(0, {"gaussian": 7, "laminar": 4.3}.get(kind, 2.8)), xlim=(-0.15, 2.8))
        if shapes[0]:
            axes.legend(fontsize=8, frameon=False, loc="upper right")
    figure.supxlabel("θ = t/τ")
    figure.supylabel("E·τ; arrows are impulses, with their weight")
    return figure


if __name__ == "__main__":
    models().savefig(HERE / "models.png", dpi=85)
    for name, scenario in {"rtd": "bypass_and_dead_volume", "mixing": "pipe_then_tank"}.items():
        simrtd.figures(simrtd.run(SCENARIOS / f"{scenario}.yaml"))[name].savefig(HERE / f"{name}.png", dpi=90)
    columns = {"ester": "flask.ester", "acid": "flask.acid"}
    batches = SCENARIOS / "ester_hydrolysis.yaml", SCENARIOS / "data" / "ester_batches.csv"
    calibrated = simrtd.calibrate(*batches, ["k40", "energy"], columns=columns)
    simrtd.figures(calibrated)["transients"].savefig(HERE / "calibration.png", dpi=90)
    log = {"window": ("23:15", "00:35"), "pulse": 2, "start": "23:58", "time_unit": "min"}
    record = simrtd.figures(simrtd.analyze(SCENARIOS / "data" / "contact_tank_log.csv", **log))["record"]
    record.savefig(HERE / "record.png", dpi=90)
