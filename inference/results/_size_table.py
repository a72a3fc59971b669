from ._exports import size_rows

__all__ = ["size_rows"]
