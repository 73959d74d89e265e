"""Helpers for the tests of other tools' files."""

import warnings

import scuc_pyomo as scuc


def series(*values):
    return {"data_type": "time_series", "values": list(values)}


def told(path):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        scuc.read_case(path)
    return "\n".join(str(warning.message) for warning in caught)
