"""Importing this registers `Chronicle-v0`: `gymnasium.make("chronicle_bridge.gym:Chronicle-v0", problem="oulu")`.

Its keywords are those of `to_gymnasium`.
"""

import gymnasium

gymnasium.register("Chronicle-v0", "chronicle_bridge.api.bridges:to_gymnasium", kwargs={"problem": "oulu"})
