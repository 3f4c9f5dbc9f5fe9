title: The most intermediate from one stirred tank
description: Heat speeds up the loss of B more than its making, so the best tank is as large and as cool as is allowed.

# Find the volume and the temperature that give the most B, while at least 85 % of A is converted:
#   simrtd optimize best_intermediate.yaml --vary "V=0.1 m^3:8 m^3" --vary "heated_to=20 degC:90 degC" \
#       --maximize product_yield.B --subject-to "conversion.A >= 0.85" --out results
# Or the cheapest design that yields 65 %:
#   simrtd optimize best_intermediate.yaml --vary "V=0.1 m^3:8 m^3" --vary "heated_to=20 degC:90 degC" \
#       --minimize cost --subject-to "product_yield.B >= 0.65"
# The values are made up for this example.

units: {time: min, volume: L, concentration: mol/L}

parameters:
  V: 2 m^3
  heated_to: 50 degC
  litre: 1 L
  kelvin: 1 K
  # Any arithmetic on the parameters can be an objective. This one is for the vessel and for its heating.
  cost: 100 * (V / litre)^0.6 + 150 * (heated_to / kelvin - 293.15)

feeds:
  feed: {flow: 100, concentration: {A: 2}}

compartments:
  tank: {type: cstr, volume: V, temperature: heated_to}

flows:
  - feed -> tank -> outlet

reactions:
  - {equation: A -> B, k: 0.2, reference_temperature: 50 degC, activation_energy: 50 kJ/mol}
  - {equation: B -> C, k: 0.01, reference_temperature: 50 degC, activation_energy: 80 kJ/mol}

studies: [steady]
