"""The JSON of UnitCommitment.jl."""
