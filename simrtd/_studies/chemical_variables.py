"""The variables that say what a stream holds and what the reactions have achieved."""

import numpy as np

from simrtd._arrays import Array
from simrtd._studies.setting import Setting


def add_state(setting: Setting, prefix: str, dims: tuple[str, ...], values: Array, adjective: str = "") -> None:
    """Concentrations, and with heat the temperature, from `values` whose last axis is channels."""
    count, units = len(setting.case.species), setting.units.label(concentration=1)
    # The solvers may undershoot zero by their tolerance.
    concentrations = np.maximum(values[..., :count], 0.0)
    setting.findings.add(
        f"{prefix}concentration", (*dims, "species"), concentrations, f"{adjective}concentration", units
    )
    if setting.case.heat_capacity:
        setting.findings.add(f"{prefix}temperature", dims, values[..., count], f"{adjective}temperature", "K")


def conversions(setting: Setting, supply: Array, outflow: Array) -> Array:
    """1 − out/in; NaN for a species that is not supplied."""
    count = len(setting.case.species)
    return 1 - np.maximum(outflow[..., :count], 0.0) / np.where(supply[:count] > 0, supply[:count], np.nan)


def add_performance(setting: Setting, prefix: str, dims: tuple[str, ...], supply: Array, outflow: Array) -> None:
    """Conversion; with reactions also each product's yield and selectivity, mole for mole of the key reactant."""
    findings, count, dims = setting.findings, len(setting.case.species), (*dims, "species")
    findings.add(f"{prefix}conversion", dims, conversions(setting, supply, outflow), "conversion")
    if (key := setting.key_reactant(supply)) is None:
        return
    name = findings.attributes["key_reactant"] = setting.case.species[key]
    products = [any(species in each.products for each in setting.case.reactions) for species in setting.case.species]
    products[key] = False
    made = np.where(products, np.maximum(outflow[..., :count], 0.0) - supply[:count], np.nan)
    used = (supply[key] - outflow[..., key])[..., None]
    findings.add(f"{prefix}product_yield", dims, made / supply[key], f"amount made per amount of {name} supplied")
    selectivity = made / np.where(abs(used) > 1e-12 * supply[key], used, np.nan)
    findings.add(f"{prefix}selectivity", dims, selectivity, f"amount made per amount of {name} used")
