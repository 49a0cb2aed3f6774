"""PEARL: preference appraisal reinforcement learning (Faust, Chiang and Tapia)."""
