"""Factor screening for simulations with many inputs, in the style of statsmodels.

Start with `screen`, which picks a method from what is known, or with a model class such as
`SequentialBifurcation`. The public names are listed in ``__init__.pyi``. They are loaded on first
use, so that worker processes start quickly.
"""

import lazy_loader

__version__ = "0.1.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
