"""The variables that say what a stream holds and what the reactions have achieved."""

import numpy as np

from simrtd._arrays import Array
from simrtd._studies.simulation import Simulation


def add_state(simulation: Simulation, prefix: str, dims: tuple[str, ...], values: Array, adjective: str = "") -> None:
    """Concentrations, and with heat the temperature, from `values` whose last axis is channels."""
    count, units = len(simulation.case.species), simulation.units.label(concentration=1)
    # The solvers may undershoot zero by their tolerance.
    concentrations = np.maximum(values[..., :count], 0.0)
    simulation.results.add(
        f"{prefix}concentration", (*dims, "species"), concentrations, f"{adjective}concentration", units
    )
    if simulation.case.heat_capacity:
        simulation.results.add(f"{prefix}temperature", dims, values[..., count], f"{adjective}temperature", "K")


def conversions(simulation: Simulation, supply: Array, outflow: Array) -> Array:
    """1 − out/in; NaN for a species that is not supplied."""
    count = len(simulation.case.species)
    return 1 - np.maximum(outflow[..., :count], 0.0) / np.where(supply[:count] > 0, supply[:count], np.nan)


def add_performance(simulation: Simulation, prefix: str, dims: tuple[str, ...], supply: Array, outflow: Array) -> None:
    """Conversion; with reactions also each product's yield and selectivity, mole for mole of the key reactant."""
    results, count, dims = simulation.results, len(simulation.case.species), (*dims, "species")
    results.add(f"{prefix}conversion", dims, conversions(simulation, supply, outflow), "conversion")
    if (key := simulation.key_reactant(supply)) is None:
        return
    name = results.attributes["key_reactant"] = simulation.case.species[key]
    products = [
        any(species in each.products for each in simulation.case.reactions) for species in simulation.case.species
    ]
    products[key] = False
    made = np.where(products, np.maximum(outflow[..., :count], 0.0) - supply[:count], np.nan)
    used = (supply[key] - outflow[..., key])[..., None]
    results.add(f"{prefix}product_yield", dims, made / supply[key], f"amount made per amount of {name} supplied")
    selectivity = made / np.where(abs(used) > 1e-12 * supply[key], used, np.nan)
    results.add(f"{prefix}selectivity", dims, selectivity, f"amount made per amount of {name} used")
