"""Readers and writers behind `Spectrum`. Nothing in this package is public."""
