"""How nearly a rule must hold. Every route takes these, so that all give the same verdict."""

FEASIBILITY = 1e-6
"""MW by which a schedule's best dispatch may miss a limit: the pre-filter's default."""

CHECK = 1e-5
"""MW by which a returned dispatch may miss a limit, which leaves room for a solver's rounding."""

SOLVER = 1e-7
"""MW by which HiGHS lets the solution of a linear program miss a row: its own default."""

STATUS = 1e-4
"""How far from 0 or 1 a status may lie, as solvers return it."""

PRICE = 1e-6
"""Money per MWh by which a quadratic unit's marginal cost may differ from its price."""

COEFFICIENT = 1e-9
"""The size up to which HiGHS drops a coefficient, unless it is told otherwise."""

SMALLEST_COEFFICIENT = 1e-12
"""The least that HiGHS can be told to keep. A shift factor may be small and yet matter."""

SUM_ROUNDING = 1e-14
"""The share of a sum's magnitudes that rounding may account for."""
