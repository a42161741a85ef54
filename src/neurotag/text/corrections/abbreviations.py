"""The abbreviations that are built in, and how a word is looked up among a model's own."""

import re

from neurotag.text.sentence import normalise


def _with_stops(words: str) -> frozenset[str]:
    return frozenset(f"{word}." for word in words.split())


# An entry in lower case stands for any case, so a word that also ends sentences has a capital.
# These stand before a name, and so end no sentence.
TITLES = _with_stops(
    "mr mrs Ms Mr Dr Prof Messrs Mmes Hon Rt Fr Msgr Pres Supt Insp Det Adm Maj Brig Cmdr Cdr Cpl "
    "Lieut Atty Asst Assoc Amb Gen Gov Sen Rep Capt Sgt Lt Col Rev Mt Ft Pt Pvt Pte Pty v vs viz "
    "cf Av Avda Ctra Sra Srta Dra Mme Mlle"
)
# These end a sentence only before a word that mostly starts one.
MAY_END = _with_stops(
    "bros inc corp ltd Co Cos Cie plc llc llp Mfg Mgmt Intl Natl Assn Univ Inst Hosp Dept govt Div "
    "Bhd Sdn Jr Sr Esq Rd Ave Blvd Hwy Sq Ln Bldg Apt Ct Cir App Supp Stat Civ Crim Fed Reg Cong "
    "Sess Ann Ed eds Calif Fla Conn Tenn Penn Ariz Colo Mich Minn Okla Wis Nev Ala"
)
# These are abbreviations only before a number, as in "No. 2" and "art. IV".
BEFORE_NUMBERS = _with_stops(
    "no nos art arts sec secs sect para paras par p pp vol vols ch chap cl sch ex exh pt pts ref "
    "refs figs eq eqs tab op ca c est tel ver rm fl ste abs bd al approx mar apr jun jul"
)
# English and German words that have a capital mostly because they start a sentence.
OPENERS = (
    "The|This|That|These|Those|There|It|Its|He|She|They|We|You|His|Her|Their|Our|My|In|On|At|If|As|"
    "But|And|When|While|After|However|Then|What|Why|How|See|Please|"
    "Der|Die|Das|Diese[rs]?|Eine?|Er|Sie|Es|Wir|Ich|Im|Am|Doch|Aber|Auch|Nach|Mit"
)
_DIGIT = re.compile(r"\d")


def key_of_abbreviation(word: str) -> str:
    """Give the spelling under which a word is listed."""
    return _DIGIT.sub("0", normalise(word))


def spellings(word: str) -> tuple[str, ...]:
    """Give the entries that stand for a word, which `key_of_abbreviation` has spelled."""
    return (word, word.lower()) if len(word) > 2 else (word,)  # "V." is no "v."
