uL: 0.5
parameters:
- {name: N_root, values: [{demes: {root: {epochs: {0: start_size}}}}]}
- {name: N_AB, values: [{demes: {AB: {epochs: {0: start_size}}}}]}
- {name: N_CD, values: [{demes: {CD: {epochs: {0: start_size}}}}]}
- {name: N_A, values: [{demes: {A: {epochs: {0: start_size}}}}]}
- {name: N_B, values: [{demes: {B: {epochs: {0: start_size}}}}]}
- {name: N_C, values: [{demes: {C: {epochs: {0: start_size}}}}]}
- {name: N_D, values: [{demes: {D: {epochs: {0: start_size}}}}]}
- {name: T_root, values: [{demes: {root: {epochs: {0: end_time}}}}]}
- {name: T_AB, values: [{demes: {AB: {epochs: {0: end_time}}}}]}
- {name: T_CD, values: [{demes: {CD: {epochs: {0: end_time}}}}]}
- {name: m, values: [{migrations: {0: rate, 1: rate, 2: rate}}], upper_bound: 1.0e-3}
constraints:
- {params: [T_root, T_AB], constraint: greater_than}
- {params: [T_AB, T_CD], constraint: greater_than}
