"""From a user's data and models to a function of the parameters that can be maximised or sampled.

`_request` checks the input and makes a `Problem`. At each trial of the parameters, `_forward` finds the true spectrum
of each class of sites, `_observation` turns that into the mean of each count, and `_poisson` scores the counts.
"""
