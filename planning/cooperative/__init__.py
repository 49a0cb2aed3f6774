"""Fair detours at constant speed, after Wang and Phillips (2014)."""
