title: Monod growth on one substrate, with decay
description: >
  The values are round ones, of the size found for bacteria in sewage. Set your own under 'parameters'.
  Nothing grows without a seed, so give X an initial or a feed concentration.
species:
  - S   # substrate
  - X   # biomass
parameters:
  mu_max: 4 1/d   # highest growth rate
  Ks: 20 mg/L     # substrate at which growth is half of that
  Y: 0.5          # biomass made for each unit of substrate
  kd: 0.1 1/d     # rate of decay
reactions:
  - {stoichiometry: {S: -1 / Y, X: 1}, rate: mu_max * S / (Ks + S) * X}
  - {equation: X ->, k: kd}
