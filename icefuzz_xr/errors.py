"""Errors and warnings that a user can cause. Each message names the cause and the fix."""


class IceFuzzError(Exception):
    """Base of every error that bad input can cause."""


class InputError(IceFuzzError, ValueError):
    """An argument or Dataset lacks something, or holds something that makes no sense."""


class UnitsError(InputError):
    """A variable's units are unknown, or its values cannot be in the units that it states."""


class FormatError(IceFuzzError, ValueError):
    """A file is damaged, or is not of a kind that the package reads."""


class StoreError(IceFuzzError):
    """A zarr store is foreign, in use, of a newer format, or made with other options."""


class IceFuzzWarning(UserWarning):
    """Part of the input was left out or assumed; the rest is used."""
