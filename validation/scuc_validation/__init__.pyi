from ._random_case import random_case as random_case
from .reference import Reference as Reference
