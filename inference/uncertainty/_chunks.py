"""Compiled functions of many sets of parameters, called on a fixed number at a time so that each compiles once."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import jax
import numpy as np

from ..models._model import Model

_ROWS = 32

Values = Mapping[str, np.ndarray]


def in_chunks(function: Callable[[Values], Any], values: Values) -> Any:
    """Call `function` on the entries of the arrays in `values`. The last chunk is filled up with the last entry."""
    count = len(next(iter(values.values())))
    chunks = np.minimum(np.arange(-(-count // _ROWS) * _ROWS), count - 1).reshape(-1, _ROWS)
    pieces = [function({name: column[chunk] for name, column in values.items()}) for chunk in chunks]
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *pieces)


def of_model(function: Callable[[Model, Values], Any], model: Model, values: Values) -> Any:
    """Call a function of a model and of its own parameters. θ goes along, since a model may have none."""
    return in_chunks(partial(function, model), {name: values[name] for name in (*model.names, "theta")})
