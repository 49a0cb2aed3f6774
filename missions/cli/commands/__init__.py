"""What each command does. `missions.cli` imports one only when it runs."""
