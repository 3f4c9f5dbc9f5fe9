title: Stirred tank with a bypass and dead volume
description: Part of the feed goes straight to the outlet, and part of the vessel takes no flow.
parameters:
  volume:       # of the whole vessel; has to be given
  bypass: 0     # share of the flow that misses the tank
  dead: 0       # share of the volume that no flow reaches
ranges: {volume: [0, .inf], bypass: [0, 1], dead: [0, 1]}
compartments:
  tank: {type: cstr, volume: (1 - dead) * volume}
  dead: {type: dead, volume: dead * volume}
flows:
  - inlet -> tank -> outlet
  - {from: inlet, to: outlet, fraction: bypass}
