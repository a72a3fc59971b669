description: Two human populations with migration, and a Neanderthal that gave a pulse to one. The numbers are invented.
time_units: years
generation_time: 29
demes:
- {name: ancestor, epochs: [{start_size: 16000, end_time: 550000}]}
- {name: Neanderthal, ancestors: [ancestor], epochs: [{start_size: 3000, end_time: 100000}]}
- {name: Vindija, ancestors: [Neanderthal], epochs: [{start_size: 2000, end_time: 50000}]}
- {name: Introgressing, ancestors: [Neanderthal], epochs: [{start_size: 2000, end_time: 45000}]}
- {name: modern, ancestors: [ancestor], epochs: [{start_size: 24000, end_time: 70000}]}
- {name: African, ancestors: [modern], epochs: [{start_size: 28000}]}
- {name: European, ancestors: [modern], epochs: [{start_size: 1400, end_size: 22000}]}
migrations:
- {demes: [African, European], rate: 5.0e-5}
pulses:
- {sources: [Introgressing], dest: European, proportions: [0.02], time: 48000}
