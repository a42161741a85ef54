"""Columns whose name says how they are to be learned and scored."""

from enum import Enum

_CONLLU_NUMBERS = {"3": "lemma", "5": "xpos", "6": "feats"}


class Role(Enum):
    """What kind of thing a column of labels holds."""

    TAGS = "tags"
    LEMMAS = "lemmas"
    FEATURES = "features"  # of Universal Dependencies
    MORPHOLOGY = "morphology"  # other tags of which there may be thousands


_BY_NAME = {
    **dict.fromkeys(("lemma", "lemmas", "lemmata"), Role.LEMMAS),
    **dict.fromkeys(("feats", "ufeats"), Role.FEATURES),
    **dict.fromkeys(("xpos", "morph", "morphology", "msd"), Role.MORPHOLOGY),
}


def role_of(label: object, in_conllu: bool) -> Role:
    """Give the role of the column that `data.label` names. CoNLL-U's are known by number too."""
    name = str(label).lower()
    return _BY_NAME.get(_CONLLU_NUMBERS.get(name, name) if in_conllu else name, Role.TAGS)
