"""PyPSA's networks: in memory, as netCDF, or as a folder of CSV files."""
