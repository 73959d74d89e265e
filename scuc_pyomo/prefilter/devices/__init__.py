"""The filter for a case with more than units on one grid."""
