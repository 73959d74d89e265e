from .campaign.replaying import replay as replay
from .campaign.report import plot_agreement as plot_agreement
from .campaign.report import plot_speed as plot_speed
from .campaign.result import CampaignResult as CampaignResult
from .campaign.running import run_campaign as run_campaign
from .random_cases import random_case as random_case
from .reference import Reference as Reference
