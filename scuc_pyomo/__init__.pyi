from . import blocks as blocks
from . import report as report
from .blocks import SCUCBlock as SCUCBlock
from .blocks import build_model as build_model
from .blocks.solution import solution_of as solution_of
from .case import Case as Case
from .errors import InputError as InputError
from .errors import InputWarning as InputWarning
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
from .results.progress import Progress as Progress
from .results.solution import Solution as Solution
from .simulation.rolling import simulate as simulate
from .solving import dispatch as dispatch
from .solving import repair as repair
from .solving import solve as solve

__version__: str
