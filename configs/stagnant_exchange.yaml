title: Stirred tank with a stagnant zone
description: The flow passes one mixed zone, which slowly exchanges fluid with a second.
parameters:
  volume:         # of both zones; has to be given
  stagnant: 0.2   # share of the volume in the stagnant zone
  exchange: 0.1   # flow each way between the zones, over the through flow
ranges: {volume: [0, .inf], stagnant: [0, 1], exchange: [0, .inf]}
compartments:
  main: {type: cstr, volume: (1 - stagnant) * volume}
  stagnant: {type: cstr, volume: stagnant * volume}
flows:
  - inlet -> main -> outlet
  - {between: [main, stagnant], ratio: exchange}
