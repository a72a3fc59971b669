import sys

from . import _runners

sys.modules[__name__] = _runners
