"""volary reproduce cooperative"""

from missions.studies.reproduce.cooperative.comparison import reproduce

__all__ = ["reproduce"]
