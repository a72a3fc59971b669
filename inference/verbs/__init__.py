"""What users call for one data set or one model: `fit`, `sample`, `simulate` and `expected_spectra`."""
