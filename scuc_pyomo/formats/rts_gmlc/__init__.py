"""The source tables of RTS-GMLC, with the day-ahead series that they point to."""
