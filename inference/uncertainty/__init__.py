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
   loss reaches the cutoff or the quantity can go no further.
4. **Linkage** (`_region.ConfidenceRegion.inflation`) multiplies the cutoff, from the start, by the Godambe variance
   over the Fisher one. The factor is measured again at the end of a profile, and the profile goes on if it has grown.
5. **Open ends** (`_profiles.is_open`). An end is open if a bound that only stands for 0 or infinity sets it, and not
   the data. So it is if a **shelf** lies behind it (`_profiles.find_shelf`): level ground, all the way to such a bound,
   that the data do not reject at 1%.
6. **Rivals** (`_rivals`). Another peak that the data cannot tell from the best gets intervals of its own, and the
   reported interval spans both.
7. **The row** (`_findings._row_of`). A quantity with an open end, or a vast interval, is "not determined".

`_intervals.intervals_around` runs steps 1 to 5 for one peak, and is the place to start reading.

The modules
-----------

The course of a fit, from the outside in:

- `_findings`: `find` fits each step, assesses it, starts again if that turns up a better optimum, and makes the rows.
- `_steps`: the steps of a fit, and how the error of the first carries into the second.
- `_assessment`: all that is asked of one step's optimum: intervals, the test of a constant size, and bounds in the way.
- `_rivals`, `_intervals`, `_wald` and `_profiles`: as above.
- `_region`: the points that have been visited, with their losses, which all of those share.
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
- `_linkage`: the public `linkage_factor`, for a likelihood of the user's.
- `_advice`: the words of the warnings.

A **point** is a row of the free parameters' coordinates, which are logarithms for sizes, times and θ. So distances
between points are in e-folds. Functions that return `Work` are generators: see `runtime/_work.py`.
"""
