from ._poisson import chi_square_tail as chi_square_tail
