time_units: generations
demes:
- name: A
  epochs:
  - {start_size: 1000, end_time: 400}
  - {start_size: 1500}
