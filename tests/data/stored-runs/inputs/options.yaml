parameters:
- name: N
  values:
  - demes: {A: {epochs: {1: start_size}}}
