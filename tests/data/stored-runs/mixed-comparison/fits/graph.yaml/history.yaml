description: The graph.yaml model, fitted with jaxsfs.
time_units: generations
generation_time: 1
demes:
- name: A
  epochs:
  - {end_time: 400, start_size: 1000}
  - {end_time: 0, start_size: 1799.8186639069536}
