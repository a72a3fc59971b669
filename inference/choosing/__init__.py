"""Which model? Sets of models, a search among them, and their ranking.

`_compare` is the verb. `_sets` says which models it tries, `_candidates` fits them, and `_ranking` ranks the fits.
`_folder` stores them, with the `_page`, whose `_table` the terminal shows too.
"""
