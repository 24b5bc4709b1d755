"""The errors and warnings that cutplane raises."""


class EmptyError(ValueError):
    """The body has no point."""


class UnboundedError(ValueError):
    """The body contains a ray."""


class PrecisionError(ArithmeticError):
    """The body is too small or too thin, for where it lies, to resolve in float64."""


class MixingWarning(UserWarning):
    """The chains did not reach equilibrium, so the result may be biased."""
