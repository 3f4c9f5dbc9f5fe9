"""The variables that say what a stream holds and what the reactions have achieved."""

import numpy as np

from simrtd._arrays import Array
from simrtd._studies.simulation import Simulation

# Less than this share of the key reactant is rounding, and gives no selectivity.
_NOTHING_USED = 1e-12


def add_state(simulation: Simulation, prefix: str, dims: tuple[str, ...], values: Array, adjective: str = "") -> None:
    """Concentrations, and with heat the temperature, from `values` whose last axis is channels."""
    results, count, units = simulation.results, len(simulation.case.species), simulation.units.label(concentration=1)
    # The solvers may undershoot zero by their tolerance.
    concentrations = np.maximum(values[..., :count], 0.0)
    results.add(f"{prefix}concentration", (*dims, "species"), concentrations, f"{adjective}concentration", units)
    if simulation.case.heat_capacity:
        results.add(f"{prefix}temperature", dims, values[..., count], f"{adjective}temperature", "K")


def conversions(simulation: Simulation, supply: Array, outflow: Array) -> Array:
    """1 − out/in; NaN for a species that is not supplied."""
    supply, outflow = (each[..., : len(simulation.case.species)] for each in (supply, outflow))
    return 1 - np.maximum(outflow, 0.0) / np.where(supply > 0, supply, np.nan)


def add_performance(simulation: Simulation, prefix: str, dims: tuple[str, ...], supply: Array, outflow: Array) -> None:
    """Conversion; with reactions also each product's yield and selectivity, mole for mole of the key reactant."""
    case, results, dims = simulation.case, simulation.results, (*dims, "species")
    results.add(f"{prefix}conversion", dims, conversions(simulation, supply, outflow), "conversion")
    if (key := simulation.key_reactant(np.atleast_2d(supply)[0])) is None:
        return
    name = results.attributes["key_reactant"] = case.species[key]
    products = {species for reaction in case.reactions for species in reaction.products} - {name}
    gains = (np.maximum(outflow, 0.0) - supply)[..., : len(case.species)]
    made = np.where([species in products for species in case.species], gains, np.nan)
    supplied = supply[..., key, None]
    used = supplied - outflow[..., key, None]
    results.add(f"{prefix}product_yield", dims, made / supplied, f"amount made per amount of {name} supplied")
    selectivity = made / np.where(abs(used) > _NOTHING_USED * supplied, used, np.nan)
    results.add(f"{prefix}selectivity", dims, selectivity, f"amount made per amount of {name} used")
