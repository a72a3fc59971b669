from ._starts import RIVAL_MARGIN  # noqa: F401
