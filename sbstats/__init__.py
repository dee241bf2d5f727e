"""Factor screening for simulations with many inputs."""

__version__ = "0.1.0"
