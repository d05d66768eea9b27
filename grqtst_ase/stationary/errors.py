"""How a stationary-point method refuses."""


class NotApplicable(ValueError):
    """The method does not apply to this system. The message says why."""


class NoCrossing(NotApplicable):
    """The two states were not found to cross."""
