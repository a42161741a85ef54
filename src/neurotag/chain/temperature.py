"""Make a distribution flatter or sharper, and leave the order of its paths as it is."""

from neurotag.chain.independent import IndependentChain
from neurotag.chain.linear import LinearChain
from neurotag.chain.search import Chain


def tempered(chain: Chain, temperature: float) -> Chain:
    """Give the chain with every score divided by `temperature`.

    One that is neither linear nor independent cannot be renormalised, and is given back as it is.
    """
    if temperature == 1:
        return chain
    if isinstance(chain, IndependentChain):
        return IndependentChain(chain.emissions / temperature, chain.mask)
    if not isinstance(chain, LinearChain):
        return chain
    emissions, transitions = chain.emissions / temperature, chain.transitions / temperature
    start, end = (None if s is None else s / temperature for s in (chain.start, chain.end))
    return LinearChain(emissions, transitions, start, end, chain.mask, validate_args=False)
