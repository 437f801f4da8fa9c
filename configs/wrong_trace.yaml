# The problem of fig1.yaml, with a history that is wrong by a factor. In `mix`, that multiplies the
# weights of the two best types. In `volume`, arrivals are Poisson, and it multiplies all the rates.
description: Regret against the size of the history's error. A factor of 1 is no error.
episodes: 200
solver: auto
problem: {kind: secretary, horizon: 100, capacity: 60, rewards: [10, 7, 4, 1]}
instances:
  mix:
    arrivals: &waves {kind: sinusoidal, offset: 1.5, frequency: [1, 2, 3, 1], phase: [0, 1, 2, 3]}
    history: *waves
  volume:
    arrivals: &steady {kind: poisson, rates: 0.25}
    history: *steady
sweep:
  factor:
    0.5:
      instances.mix.history.offset: [0.75, 0.75, 1.5, 1.5]
      instances.mix.history.amplitude: [0.5, 0.5, 1, 1]
      instances.volume.history.rates: 0.125
    0.7:
      instances.mix.history.offset: [1.05, 1.05, 1.5, 1.5]
      instances.mix.history.amplitude: [0.7, 0.7, 1, 1]
      instances.volume.history.rates: 0.175
    1: {}
    1.3:
      instances.mix.history.offset: [1.95, 1.95, 1.5, 1.5]
      instances.mix.history.amplitude: [1.3, 1.3, 1, 1]
      instances.volume.history.rates: 0.325
    2:
      instances.mix.history.offset: [3, 3, 1.5, 1.5]
      instances.mix.history.amplitude: [2, 2, 1, 1]
      instances.volume.history.rates: 0.5
scaling: [10, 50]
policies: [rabbi, {kind: rabbi, learn: true, label: rabbi with learn}]
baseline: rabbi
