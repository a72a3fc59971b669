uL: 13.1
parameters:
- {name: N_ancestor, values: [{demes: {ancestor: {epochs: {0: start_size}}}}]}
- {name: N_Neanderthal, values: [{demes: {Neanderthal: {epochs: {0: start_size}}}}]}
- {name: N_Vindija, values: [{demes: {Vindija: {epochs: {0: start_size}}, Introgressing: {epochs: {0: start_size}}}}]}
- {name: N_modern, values: [{demes: {modern: {epochs: {0: start_size}}}}]}
- {name: N_African, values: [{demes: {African: {epochs: {0: start_size}}}}]}
- {name: N_bottleneck, values: [{demes: {European: {epochs: {0: start_size}}}}]}
- {name: N_European, values: [{demes: {European: {epochs: {0: end_size}}}}]}
- {name: T_Neanderthal, values: [{demes: {ancestor: {epochs: {0: end_time}}}}], lower_bound: 300000}
- {name: T_Vindija, values: [{demes: {Neanderthal: {epochs: {0: end_time}}}}], lower_bound: 51000, upper_bound: 290000}
- {name: T_Africa, values: [{demes: {modern: {epochs: {0: end_time}}}}], lower_bound: 51000, upper_bound: 290000}
- {name: m, values: [{migrations: {0: rate}}], upper_bound: 1.0e-3}
- {name: share, values: [{pulses: {0: {proportions: 0}}}], upper_bound: 0.2}
