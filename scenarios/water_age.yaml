title: Water age in a storage tank
description: The tank is filled by night and drawn on all day. Its water ages, and loses chlorine as it does.

units: {time: h, volume: m^3, concentration: mg/L}

parameters:
  reserve: 400 m^3   # what is left when the pump starts; less of it gives fresher water

feeds:
  pump:
    # With a period, a table repeats: 8 hours on and 16 off, every day.
    flow: {type: table, times: [0, 8], values: [150, 0], interpolation: previous, period: 1 d}
    concentration: {Cl2: 1}

compartments:
  tower: {type: variable_volume, volume: reserve, capacity: 2000, initial: {Cl2: 1}}

flows:
  - pump -> tower
  # No balance says what leaves a tank that fills and empties, so this flow needs a rate.
  - {from: tower, to: outlet, rate: 50}

reactions:
  # A species that grows by 1 each hour, and that the feed has none of, is the water's age in hours.
  - {equation: -> age, k: 1}
  - {equation: Cl2 ->, k: 0.5 1/d}

studies:
  transient: {until: 10 d}
