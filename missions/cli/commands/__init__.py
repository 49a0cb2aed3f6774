"""The commands that fly. `missions.cli` imports one only when it runs."""
