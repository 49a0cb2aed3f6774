"""Shows a flight in a browser, as it happens or from its log. It needs the `view` extra."""

from missions.results.view.live import live_view, require_viser

__all__ = ["live_view", "require_viser"]
