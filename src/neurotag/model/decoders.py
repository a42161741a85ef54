"""The decoder's former place."""

from neurotag.decoders import Decoder

__all__ = ["Decoder"]
