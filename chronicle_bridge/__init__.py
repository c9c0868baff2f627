"""Chronicle Bridge: the Goal POMDPs of "Planning to Chronicle", anyone's POMDP, their solvers, and one simulator.

The names in `__init__.pyi`, and those in `chronicle_bridge.plugin`, are the public API.
"""

import lazy_loader as _lazy_loader

from chronicle_bridge.base.version import VERSION as _VERSION

__version__ = _VERSION
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
