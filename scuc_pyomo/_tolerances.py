"""How nearly a rule must hold. Every route takes these, so that all give the same verdict."""

FEASIBILITY = 1e-6
"""MW by which a schedule's best dispatch may miss a limit: the pre-filter's default."""

CHECK = 1e-5
"""MW by which a returned dispatch may miss a limit, which leaves room for a solver's rounding."""
