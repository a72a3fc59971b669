"""Whether what an earlier release stored is still a fit of the model that is asked for.

A folder's options vouch for most models. There are two exceptions. A release may read a demes file in another way, or
report it in other units. And jaxsfs 0.2 and before knew a user's function only by its bytecode, which changes with
Python. For those, the model is evaluated at the stored estimates, and must give the stored likelihood.
"""

from collections.abc import Mapping

import jax

from ..likelihood._poisson import log_likelihood_of
from ..likelihood._request import Request
from ..models._demes_model import DemesModel
from ..search._resolution import means_at
from ._behaviour import uses_in
from ._chunks import Chunk
from ._folder import Folder
from ._requests import Arguments, RequestMaker, merged
from ._table import Row

# In log-likelihood. A fit's resolution leaves an error of up to 0.005.
_SAME_LIKELIHOOD = 0.02
# So many rows of a batch are held against the user's functions. They speak for the rest.
_ROWS_CHECKED = 3


def gives_likelihood(request: Request, estimates: Mapping[str, float], log_likelihood: float) -> bool:
    """Whether the request's model has this likelihood at these estimates, at any of its resolutions."""
    problem = request.problem
    if not set(problem.names) <= set(estimates):
        return False
    point = problem.space.point_of(estimates)
    for level in range(problem.levels):
        (means,) = means_at(problem.at_level(level), point[None])
        difference = log_likelihood_of(means, problem.counts, problem.used) - log_likelihood
        if abs(difference) < _SAME_LIKELIHOOD:
            return True
    return False


class EarlierRows:
    """The judge of the rows that an earlier release left in the folder of a batch, whose options are the `chunk`'s."""

    def __init__(self, folder: Folder, chunk: Chunk) -> None:
        self._folder = folder
        self._shared = chunk.shared
        self._is_sampled = chunk.lengths is not None
        self._rows_checked = 0
        # Earlier releases mended nothing unasked.
        self._maker = RequestMaker(chunk.shared | {"misid": bool(chunk.shared["misid"]), "auto_mask": False})

    def is_outdated(self, row: Row, arguments: Arguments) -> bool:
        """Whether the row's numbers mean something else than this release's would, for an input with these arguments.

        Raises:
            ValueError: if the row was made with another function than the user has now given.
        """
        if isinstance(self._shared["model"], DemesModel):
            return not self._is_reproduced(row, arguments)

        uses = list(uses_in(merged(self._shared, arguments)))
        if uses and self._folder.knows_code_only and self._rows_checked < _ROWS_CHECKED:
            self._rows_checked += 1
            if not self._is_reproduced(row, arguments):
                raise self._folder.other_function(" or ".join(use.title for use in uses))
        return False

    def _is_reproduced(self, row: Row, arguments: Arguments) -> bool:
        with jax.enable_x64(True):
            try:
                request = self._maker.make(arguments)
            except ValueError:
                # This release would refuse the input, so the stored row is all that there can be.
                return True
            if request.options.get("time_units") == "relative":
                return False
            if self._is_sampled:
                # A posterior's row has its medians beside the likelihood of its best draw, so it cannot be checked.
                return True
            numbers = dict(zip(row.names, row.numbers, strict=True))
            return gives_likelihood(request, numbers, numbers["log_likelihood"])
