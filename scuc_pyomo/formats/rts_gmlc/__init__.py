"""The source tables of RTS-GMLC, with the series that they point to."""
