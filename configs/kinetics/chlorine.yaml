title: Decay of chlorine, and the CT that the water has had
description: >
  Chlorine decays at first order. CT is its concentration summed over the time that the water has spent inside,
  averaged over the water at a place. It is in the scenario's unit of concentration times minutes, whatever its unit
  of time: mg·min/L for mg/L. The rate of decay is a round value, and differs widely between waters: set your own.
species:
  - Cl2   # free chlorine
  - CT
parameters:
  k_chlorine: 0.5 1/h
  CT_time_unit: 1 min
reactions:
  - {equation: Cl2 ->, k: k_chlorine}
  - {equation: -> CT, rate: Cl2 / CT_time_unit}
