from ._load import of_populations as of_populations
