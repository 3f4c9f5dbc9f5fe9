title: Two stirred tanks side by side
description: The flow splits between a fast and a slow path, as in channelling.
parameters:
  volume:             # of both tanks; has to be given
  flow_split: 0.5     # the first tank's share of the flow
  volume_split: 0.5   # the first tank's share of the volume
ranges: {volume: [0, .inf], flow_split: [0, 1], volume_split: [0, 1]}
compartments:
  first: {type: cstr, volume: volume_split * volume}
  second: {type: cstr, volume: (1 - volume_split) * volume}
flows:
  - {from: inlet, to: first, fraction: flow_split}
  - first -> outlet
  - inlet -> second -> outlet
