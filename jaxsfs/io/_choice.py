from ._load import Undecided as Undecided
from ._load import choose as choose
