"""Errors that both packages must be able to tell apart."""


class JournalError(Exception):
    """The journal itself has failed, and so would fail for any other run that shares it."""


class WrongJournalError(JournalError, ValueError):
    """It is damaged, or of another problem."""


class UnwritableJournalError(JournalError, OSError):
    """As on a full disk."""
