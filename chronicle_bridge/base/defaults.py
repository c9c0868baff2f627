"""Defaults that the command line and the API share."""

OBSERVE = "hidden"
SOLVER = "pointbased"
SECONDS = 30.0
STEP_SECONDS = 0.01
EPISODES = 2000
ONLINE_EPISODES = 50
MOST_EPISODES, MOST_ONLINE_EPISODES = 1_000_000, 5000
"""The caps under a precision."""


def cap_text(*caps: int) -> str:
    return f"Episodes stop at a cap of {' or '.join(f'{cap:,}' for cap in caps)} a row; --max-episodes sets it."
