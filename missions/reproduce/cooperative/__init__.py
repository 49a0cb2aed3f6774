"""volary reproduce cooperative"""

from missions.reproduce.cooperative.comparison import reproduce

__all__ = ["reproduce"]
