"""Optional packages, imported only when a feature needs them."""

from importlib import import_module
from types import ModuleType


def require(module: str, extra: str, feature: str) -> ModuleType:
    """Import a module, or say which extra provides it."""
    try:
        return import_module(module)
    except ImportError as cause:
        package = module.partition(".")[0]
        raise ImportError(
            f"{feature} needs {package}: pip install 'thalweg[{extra}]'", name=package
        ) from cause
