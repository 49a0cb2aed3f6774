"""The error that users are meant to read."""


class Refusal(Exception):
    """Bad input, found before anything arms. The message names the file, place and cause."""
