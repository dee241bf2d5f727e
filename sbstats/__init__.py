"""Factor screening for simulations with many inputs, in the style of statsmodels.

Start with `screen`, which picks a method from what is known, or with a model class such as
`SequentialBifurcation`. The public names are listed in ``__init__.pyi``. They are loaded on first
use, so that worker processes start quickly.
"""

import pkgutil

import lazy_loader

__version__ = "0.3.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

# Every module is reachable as an attribute, but ``import *`` must not replace a user's ``factors``
# or SciPy's ``stats``. It gives only the modules that hold a part of the interface.
_EXPORTED_MODULES = {"datasets", "designs", "exceptions", "graphics", "planning"}
_MODULES = {module.name for module in pkgutil.iter_modules(__path__)}
__all__ = [name for name in __all__ if name not in _MODULES - _EXPORTED_MODULES]
