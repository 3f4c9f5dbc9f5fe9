"""The same models in libRoadRunner, Cantera and rtdpy. Each gives R at the outlet, or E, on the same grid."""

import antimony
import cantera
import numpy as np
import roadrunner
import rtdpy
from numpy.typing import NDArray
from workloads import ATOL, FEED, POINTS, RTOL, SPECIES, UNTIL, Tanks

Curve = NDArray[np.float64]

# rtdpy 0.6.1 calls a function that numpy has since renamed.
vars(np).setdefault("trapz", np.trapezoid)


def antimony_text(tanks: Tanks, with_volume: bool = False) -> str:
    """As rate rules, one for each species in each tank. `with_volume`, the volume of them all is the parameter V."""
    inflows: list[list[tuple[int, float]]] = [[] for _ in range(tanks.count)]
    for (source, target), rate in tanks.flows.items():
        inflows[target].append((source, rate))
    lines = [f"k1 = {tanks.k1}; k2 = {tanks.k2}; V = 1"]
    for tank, entering in enumerate(inflows):
        first, second = f"k1*A{tank}*B{tank}", f"k2*R{tank}*B{tank}"
        first += f"/({tanks.saturation} + B{tank})" if tanks.saturation else ""
        made = {"A": f"- {first}", "B": f"- {first} - {second}", "R": f"+ {first} - {second}", "S": f"+ {second}"}
        for name in SPECIES:
            terms = [f"{rate * tanks.count}*({name}{source} - {name}{tank})" for source, rate in entering]
            if tank == 0:
                terms.append(f"{tanks.count}*({FEED.get(name, 0)} - {name}0)")
            carried = f"({' + '.join(terms)})/V" if with_volume else " + ".join(terms)
            lines.append(f"{name}{tank} = 0; {name}{tank}' = {carried} {made[name]}")
    return "\n".join(lines)


def roadrunner_load(text: str, tanks: Tanks) -> roadrunner.RoadRunner:
    antimony.clearPreviousLoads()
    antimony.loadAntimonyString(text)
    # Without this, a second load of the same text would only look up the compiled model.
    roadrunner.Config.setValue(roadrunner.Config.LOADSBMLOPTIONS_RECOMPILE, True)
    model = roadrunner.RoadRunner(antimony.getSBMLString(antimony.getMainModuleName()))
    model.integrator.relative_tolerance, model.integrator.absolute_tolerance = RTOL, ATOL
    model.timeCourseSelections = [f"R{tanks.count - 1}"]
    return model


def roadrunner_simulate(model: roadrunner.RoadRunner, parameter: str, value: float) -> Curve:
    model.reset()
    model[parameter] = value
    return np.array(model.simulate(0, UNTIL, POINTS))[:, 0]


def roadrunner_sweep(model: roadrunner.RoadRunner, parameter: str, values: Curve) -> Curve:
    return np.array([roadrunner_simulate(model, parameter, value) for value in values])


def _cantera_phase(tanks: Tanks) -> str:
    """A gas at fixed temperature and density, made up with a solvent W, obeys the same equations."""
    species = "".join(
        f"- {{name: {name}, composition: {{H: {mass}}}, thermo: {{model: constant-cp, cp0: 30000}}}}\n"
        for name, mass in {"A": 1, "B": 1, "R": 2, "S": 3, "W": 1}.items()
    )
    return f"""
phases: [{{name: fluid, thermo: ideal-gas, elements: [H], species: all, kinetics: gas}}]
species:
{species}
reactions:
- {{equation: A + B => R, rate-constant: {{A: {tanks.k1}, b: 0, Ea: 0}}}}
- {{equation: R + B => S, rate-constant: {{A: {tanks.k2}, b: 0, Ea: 0}}}}
"""


def cantera_run(tanks: Tanks, preconditioned: bool) -> Curve:
    total = 10.0
    density = total * cantera.Element("H").weight
    fluid = cantera.Solution(yaml=_cantera_phase(tanks))
    fluid.TDY = 300, density, FEED | {"W": total - sum(FEED.values())}
    feed = cantera.Reservoir(fluid, clone=True)
    fluid.TDY = 300, density, {"W": 1}
    drain = cantera.Reservoir(fluid, clone=True)
    # Tanks of unit volume with flows to match keep moles equal to concentrations, so that atol means the same.
    reactors = [cantera.IdealGasMoleReactor(fluid, energy="off", volume=1.0, clone=True) for _ in range(tanks.count)]
    streams = [(reactors[source], reactors[target], rate) for (source, target), rate in tanks.flows.items()]
    for source, target, rate in [*streams, (feed, reactors[0], 1.0), (reactors[-1], drain, 1.0)]:
        cantera.MassFlowController(source, target, mdot=rate * density * tanks.count)
    network = cantera.ReactorNet(reactors)
    network.rtol, network.atol = RTOL, ATOL
    if preconditioned:
        network.preconditioner = cantera.AdaptivePreconditioner()
    curve = np.zeros(POINTS)
    for index, time in enumerate(np.linspace(0, UNTIL, POINTS)[1:], 1):
        network.advance(time)
        curve[index] = reactors[-1].phase.concentrations[SPECIES.index("R")]
    return curve


def rtdpy_dispersion(peclet: float) -> Curve:
    return rtdpy.AD_cc(tau=1, peclet=peclet, dt=0.005, time_end=10).exitage


def exact_dispersion(peclet: float, ages: Curve) -> Curve:
    """E by Fourier inversion of the closed vessel's transfer function, damped so that nothing wraps round."""
    count, step = 2**19, ages[1] / 32
    damping = 25 / (count * step)
    root = np.sqrt(1 + 4 * (damping + 2j * np.pi * np.fft.rfftfreq(count, step)) / peclet)
    transfer = 4 * root * np.exp(peclet * (1 - root) / 2) / ((1 + root) ** 2 - (1 - root) ** 2 * np.exp(-root * peclet))
    return np.fft.irfft(transfer)[: 32 * len(ages) : 32] / step * np.exp(damping * ages)
