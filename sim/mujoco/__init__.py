"""A second opinion: the same lab on MuJoCo, with none of the native dynamics or control."""
