from . import blocks as blocks
from . import report as report
from ._errors import InputError as InputError
from ._errors import InputWarning as InputWarning
from .blocks import SCUCBlock as SCUCBlock
from .blocks import build_model as build_model
from .case import Case as Case
from .formats import read_case as read_case
from .formats import read_schedule as read_schedule
from .formats import read_schedules as read_schedules
from .formats import write_case as write_case
from .formats import write_schedule as write_schedule
from .prefilter import Certificate as Certificate
from .prefilter import Cut as Cut
from .prefilter import Multipliers as Multipliers
from .prefilter import Prefilter as Prefilter
from .prefilter import Reason as Reason
from .prefilter import Switch as Switch
from .prefilter import Verdict as Verdict
from .solvers._dispatch import dispatch as dispatch
from .solvers._options import Progress as Progress
from .solvers._repair import repair as repair
from .solvers._solution import Solution as Solution
from .solvers._solve import solve as solve

__version__: str
