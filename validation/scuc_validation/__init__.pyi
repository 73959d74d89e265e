from ._random_case import random_case as random_case
from .campaign._replay import replay as replay
from .campaign._report import plot_agreement as plot_agreement
from .campaign._report import plot_speed as plot_speed
from .campaign._result import CampaignResult as CampaignResult
from .campaign._run import run_campaign as run_campaign
from .reference import Reference as Reference
