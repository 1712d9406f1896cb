"""The errors that bad input raises."""


class DrbcbfError(ValueError):
    """Bad input. The message names the place, the cause and, where there is one, the cure."""


class ConfigError(DrbcbfError):
    """A config or one of its parameters cannot be used."""


class ModelError(DrbcbfError):
    """A model cannot be loaded, or is malformed."""


class InputError(DrbcbfError):
    """A state or a command has the wrong size or is not finite."""
