title: Plug flow followed by tanks in series
description: Nothing leaves before the delay; the tanks then spread the curve.
parameters:
  volume:      # of the pipe and all tanks; has to be given
  plug: 0.5    # share of the volume in plug flow
  tanks: 1     # number of equal tanks, a whole number
ranges: {volume: [0, .inf], plug: [0, 1], tanks: [1, .inf]}
compartments:
  pipe: {type: pfr, volume: plug * volume}
  tanks: {type: cascade, volume: (1 - plug) * volume, tanks: tanks}
flows:
  - inlet -> pipe -> tanks -> outlet
