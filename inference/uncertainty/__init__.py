"""Intervals, the goodness of fit, and the warnings that follow from them.

How the end of an interval is found
-----------------------------------

The **loss** of a point is how far its log-likelihood lies below the maximum. A 95% interval is the range of a quantity
over the points whose loss is within a **cutoff**. That is 1.92 for unlinked sites, half the 95% point of a chi-square
with one degree of freedom (Wilks' theorem). Parameters, dates, masses of S and real units are all treated alike.

1. **Proposal** (`_wald.propose`). The quadratic approximation of the log-likelihood proposes both ends.
2. **Check** (`_wald.Proposal.judge`). The quantity is held at each end, and all else is fitted again. The proposal
   stands if that loses about the cutoff, and if nothing that is found later contradicts it.
3. **Profile** (`_profiles.follow`). Otherwise the profile likelihood is followed outward, stride by stride, until the
   loss reaches the cutoff or the quantity can go no further. On a ridge no check is trusted, and all are profiled.
4. **Restarts.** A profile is a local search, so fits at the bounds and just beyond each end look for parts of the
   region that it missed. The end is then the furthest of all the visited points that are within the cutoff.
5. **Open ends** (`_profiles.is_open`). A profiled end is open if a bound that only stands for 0 or infinity sets it,
   and not the data. Where a profile flattens, its end is also open if a **shelf** lies behind it
   (`_profiles.find_shelf`): level ground, all the way to such a bound, that the data do not reject at 1%.
6. **Rivals** (`_rivals`). Another peak that the data cannot tell from the best gets intervals of its own, and the
   reported interval spans both.
7. **The row** (`_findings._rows`). A quantity with an open end, or a vast interval, is "not determined". So are the
   sizes and times of a history that the data cannot tell from a constant size.

**Linkage** enters through the bootstraps, in two ways, from the first step on. The part of the loss that is due to the
total count is given less weight (`_curvature._total_weight`), since that total varies far more than the spectrum's
shape. And the cutoff is multiplied by the Godambe variance over the variance that this loss implies
(`_region.ConfidenceRegion.inflation`). That factor is measured again at the end of a profile, which goes on if it has
grown.

`_intervals.intervals_around` runs steps 1 to 5 for one peak, and is the place to start reading.

The modules
-----------

The course of a fit, from the outside in:

- `_findings`: `find` fits each step, assesses it, starts again if that turns up a better optimum, and makes the rows.
- `_steps`: the steps of a fit, and how the error of the first carries into the second.
- `_assessment`: all that is asked of one step's optimum: intervals, the test of a constant size, and bounds in the way.
- `_rivals`, `_intervals`, `_wald` and `_profiles`: as above.
- `_region`: the points that have been visited, with their losses, which all of those share.
- `_charts`: the check of resolution at the ends, and the corrections that it may call for.
- `_curvature` and `_noise`: the Fisher and Godambe information, and the variance of the counts.
- `_plain`: a batch's short cut, which makes steps 1 and 2 for many fits at once.

What gets an interval:

- `_quantities`: every reported number, as one function of the parameters.
- `_dates`, `_real_units`, `_ratios`, `_sizes` and `_selection`: the kinds of number that are derived from them.
- `_rows`: the public `Estimate` and `Marginal`.

Tests and warnings:

- `_goodness`: whether the model fits, and which fault of the counts the residuals point to.
- `_misidentification`: whether to fit a share of misidentified ancestral alleles.
- `_nesting`: likelihood-ratio tests between nested models.
- `_linkage`: the public `linkage_factor`, for a likelihood of the user's. A fit does not use it.
- `_advice`: the words of the warnings.

A **point** is a row of the free parameters' coordinates, which are logarithms for sizes, times and θ. So distances
between points are in e-folds. Functions that return `Work` are generators: see `runtime/_work.py`.
"""
