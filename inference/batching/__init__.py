"""Many fits as one computation, on one device, on several, or on a cluster.

- `_batch` is the verb, and `_run` its course: inputs are read, gathered into chunks, run and stored.
- `_requests` turns an input into a checked request. `_chunks` runs a chunk of those, and `_fitted` makes one row.
- `_runners` runs chunks in threads or on Dask, to which `_parcels` carries them.
- `_table` has the rows and the result.
- `_folder` and `_stored_rows` let a batch resume. They know an input by its `_fingerprint`, and a user's function by
  its `_behaviour`. `_earlier` judges what an earlier release stored.
"""
