"""The built-in rules: mail and web addresses, and numbers that have a known form or a checksum."""

import ipaddress
import re
from collections.abc import Callable, Iterator, Sequence

import regex

from neurotag.errors import require_package
from neurotag.text.sentence import Range

USUAL_REGIONS = ("US", "GB", "FR")  # whose phone numbers are found with no country code too

_NAME = r"[\w!#$%&'*+^`{|}~.-]"
_BEFORE_AT = regex.compile(rf"(?r)\w{_NAME}{{0,127}}")  # matched backwards from the @
_DOMAIN = regex.compile(r"(?:[\w-]{1,63}\.){1,10}\p{L}[\p{L}\p{M}\d-]{0,62}[\p{L}\p{M}]")
_URL = regex.compile(r"(?:(?:https?|ftps?)://|(?<![\w@.])www\.)[^\s<>\"“”«»，。]++", regex.I)
_IPV4 = re.compile(r"(?<!\w)(?<!\d\.)\d{1,3}(?:\.\d{1,3}){3}(?!\w|\.\d)")
_IPV6 = re.compile(r"(?<!\w)(?:[\da-f]{0,4}:){2,8}(?:(?:\d+\.){3}\d+|[\da-f]{0,4})(?!\w)", re.I)
_IBAN_START = re.compile(r"(?<![^\W_])[A-Z]{2}\d\d", re.I)
_IBAN_REST = re.compile(r"(?:(?:[\s-]|\r\n)?[A-Z\d]){11,30}", re.I)
_GROUP = re.compile(r"[^\W_]+")
_DIGIT_GROUPS = re.compile(r"\d(?:(?:[\s-]|\r\n)?\d){12,}")
_PHONE = re.compile(r"[+(]{0,2}\d(?:[\s().\-/\u2010-\u2015]{0,3}\d){6,}")
_CELL = re.compile(r"[^\t\r\n]+")  # or a whole line
_SURELY_PHONE = re.compile(r"\(?\+|\(\d{3}\) ?\d{3}[-. ]\d{4}$|\d{3}([-.])\d{3}\1\d{4}$")
_AROUND_PHONE = 12  # characters, which may hold an extension or show that it is no phone number


def emails(text: str) -> Iterator[Range]:
    """Find mail addresses."""
    for at in re.finditer("@", text):
        name = _BEFORE_AT.match(text, endpos=at.start())
        if name and (domain := _DOMAIN.match(text, at.end())):
            yield name.start(), domain.end()


def urls(text: str) -> Iterator[Range]:
    """Find web addresses that start with a scheme or with www, less the punctuation after them."""
    for match in _URL.finditer(text):
        url = match[0].rstrip(".,;:!?'’")
        for opening, closing in ("()", "[]", "{}"):
            if url.count(closing) > url.count(opening):
                url = url[: url.rindex(closing)].rstrip(".,;:!?'’")
        yield match.start(), match.start() + len(url)


def ip_addresses(text: str) -> Iterator[Range]:
    """Find addresses of IPv4 and IPv6."""
    for match in (*_IPV4.finditer(text), *_IPV6.finditer(text)):
        address = match[0] if match[0].endswith("::") else match[0].rstrip(":")
        try:
            ipaddress.ip_address(re.sub(r"\b0+(?=\d)", "", address))
        except ValueError:
            continue
        if re.search(r"\d", address):  # "::" and "a::b" are more likely code
            yield match.start(), match.start() + len(address)


def ibans(text: str) -> Iterator[Range]:
    """Find bank account numbers that have their country's form and the right checksum."""
    require_package("stdnum", "builtin: iban", package="python-stdnum")
    from stdnum import iban

    for start in _IBAN_START.finditer(text):
        rest = _IBAN_REST.match(text, start.end())
        for group in _GROUP.finditer(text, start.start(), rest.end() + 1) if rest else ():
            if iban.is_valid("".join(text[start.start() : group.end()].split()), False):
                yield start.start(), group.end()


def cards(text: str) -> Iterator[Range]:
    """Find payment card numbers: 13 to 19 digits, in the usual groups, that pass Luhn's check."""
    require_package("stdnum", "builtin: card", package="python-stdnum")
    from stdnum import luhn

    for run in _DIGIT_GROUPS.finditer(text):
        groups, first = list(_GROUP.finditer(text, *run.span())), 0
        while first < len(groups):  # a date or another card may stand right beside it
            digits, taken = "", 1
            for count, group in enumerate(groups[first : first + 5], 1):
                digits += group[0]
                if 13 <= len(digits) <= 19 and digits[0] != "0" and luhn.is_valid(digits):
                    taken = count
                    yield groups[first].start(), group.end()
                if len(group[0]) < 4:
                    break
            first += taken


def phones(text: str, regions: Sequence[str] = USUAL_REGIONS) -> Iterator[Range]:
    """Find phone numbers that have a country code, or that are in use in one of the regions."""
    require_package("phonenumbers", "builtin: phone", package="phonenumberslite")
    from phonenumbers import Leniency, PhoneNumberMatcher

    for run, start, end in _phone_runs(text):  # the library is far too slow for all the text
        around = re.sub(r"\s", " ", text[start:end])
        leniency = Leniency.POSSIBLE if _SURELY_PHONE.match(run[0]) else Leniency.VALID
        for region in regions:
            for match in PhoneNumberMatcher(around, region, leniency):
                if start + match.start < run.end():  # a later one has a run of its own
                    is_stray = match.raw_string.count("(") > match.raw_string.count(")")
                    yield start + match.start + is_stray, start + match.end


def _phone_runs(text: str) -> Iterator[tuple[re.Match[str], int, int]]:
    """Yield each run of digits that may be a phone number, and the stretch to be read for it."""
    for run in _PHONE.finditer(text):
        end = run.end() + _AROUND_PHONE
        yield run, max(run.start() - 1, 0), end
        # A line may break inside a number, or else the next line may just start with digits.
        if not _CELL.fullmatch(run[0]):
            for cell in _CELL.finditer(text, run.start(), end):
                for own in _PHONE.finditer(text, *cell.span()):
                    yield own, own.start(), cell.end()


def is_phone_region(code: str) -> bool:
    """Tell whether phone numbers are known for a region, such as "ES"."""
    require_package("phonenumbers", "builtin: phone", package="phonenumberslite")
    from phonenumbers import SUPPORTED_REGIONS

    return code in SUPPORTED_REGIONS


BUILTINS: dict[str, Callable[..., Iterator[Range]]] = {
    "email": emails,
    "url": urls,
    "phone": phones,
    "ip": ip_addresses,
    "iban": ibans,
    "card": cards,
}
