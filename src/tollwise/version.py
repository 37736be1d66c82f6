"""The version, which checkpoints and workers are also checked against."""

__version__ = "0.3.0"
