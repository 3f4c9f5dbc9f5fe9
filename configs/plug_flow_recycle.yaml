title: Plug flow with a recycle
description: A loop of two pipes. It is plug flow at ratio 0, and nears a stirred tank as the ratio grows.
parameters:
  volume:      # of both legs; has to be given
  ratio: 1     # flow returned over the through flow
  forward: 1   # share of the volume in the forward leg
ranges: {volume: [0, .inf], ratio: [0, .inf], forward: [0, 1]}
compartments:
  forward: {type: pfr, volume: forward * volume}
  back: {type: pfr, volume: (1 - forward) * volume}
flows:
  - inlet -> forward -> outlet
recycles:
  - {from: forward, to: forward, ratio: ratio, via: [back]}
