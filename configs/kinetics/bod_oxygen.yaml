title: Oxygen demand and reaeration
description: >
  The model of Streeter and Phelps for the oxygen sag in a river. The values are round ones for a slow river at 20 °C.
  Set your own under 'parameters'.
species:
  - BOD   # the ultimate biochemical oxygen demand that is left
  - DO    # dissolved oxygen
parameters:
  k_deoxygenation: 0.3 1/d
  k_reaeration: 0.7 1/d
  DO_saturation: 9.1 mg/L
  DO_half: 0.001 mg/L   # the demand is halved at this oxygen, so that it stops where there is none
reactions:
  - {equation: BOD + DO ->, rate: k_deoxygenation * BOD * DO / (DO_half + DO)}
  - {equation: -> DO, rate: k_reaeration * (DO_saturation - DO)}
