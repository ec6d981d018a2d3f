"""Which parameters the data cannot determine."""

from semspec.identification.rank import unidentified

__all__ = ["unidentified"]
