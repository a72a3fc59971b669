"""The search for the maximum likelihood. The same code serves one fit and a batch.

The search minimises the *misfit*: how far the log-likelihood lies below that of a model that matches every count (half
the Poisson deviance), plus the model's penalties. It works in the parameters' *coordinates*, which for most are their
logarithms. A *descent* is one local minimisation from one start.

From the top down:

- `_optimise` finds the optimum of all the classes of sites, at a resolution that it checks. `_ordering` repeats that
  for other orders of a model's events.
- `_starts` is the multistart search, and `_effort` says how hard it tries.
- `_descent` asks for descents, and `_queue` runs them on a device.
- `_objective` is what a descent minimises. `_scoring` takes its steps, with `_refinements`, or else
  `_user_optimizer` does.
"""
