"""Defaults that the command line and the API share."""

OBSERVE = "hidden"
SOLVER = "pointbased"
SECONDS = 30.0
STEP_SECONDS = 0.01
EPISODES = 2000
ONLINE_EPISODES = 50
