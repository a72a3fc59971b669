"""The scale function of a diffusion."""

from ._coefficients import LogScale, log_scale

__all__ = ["LogScale", "log_scale"]
