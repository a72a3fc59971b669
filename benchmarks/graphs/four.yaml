description: Four populations in a row, each exchanging migrants with its neighbours.
time_units: generations
demes:
- {name: root, epochs: [{start_size: 10000, end_time: 8000}]}
- {name: AB, ancestors: [root], epochs: [{start_size: 12000, end_time: 3000}]}
- {name: CD, ancestors: [root], epochs: [{start_size: 6000, end_time: 1500}]}
- {name: A, ancestors: [AB], epochs: [{start_size: 20000}]}
- {name: B, ancestors: [AB], epochs: [{start_size: 8000}]}
- {name: C, ancestors: [CD], epochs: [{start_size: 5000}]}
- {name: D, ancestors: [CD], epochs: [{start_size: 10000}]}
migrations:
- {demes: [A, B], rate: 5.0e-5}
- {demes: [B, C], rate: 5.0e-5}
- {demes: [C, D], rate: 5.0e-5}
