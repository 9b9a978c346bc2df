"""The words in which offices label ages, years, sexes and columns."""

import re
import unicodedata
from functools import lru_cache

import numpy as np

from bayesarima.mortality.data.ages import MAX_AGE, known_sex, parse_label

# Every pattern is matched against folded text.
TOTAL = re.compile(
    r"(?:(?:grand|sub) ?)?(?:total[et]?|totaal|tot|sum|all|insgesamt|zusammen|ensemble|i alt|"
    r"yhteensa|samtliga|sss|_t)(?: \(?(?:all )?(?:ages?|alder))?\)?|(?:all|tous) ages|"
    r"ages?,? total|todas las edades"
)
UNKNOWN = re.compile(
    r"(?:age |alter )?(?:unk|unknown|ns|not (?:stated|known|specified)|unspecified|unbekannt|"
    r"inconnu|non declare|okand|uppgift saknas|uoplyst|no consta)(?: age| alder)?"
)
AGE = re.compile(r"\b(?:ages?|alter\w*|alder|edad|eta|leeftijd|ika)\b|^(?:x|age(?:group|class))$")
YEAR = re.compile(
    r"(?:calendar |reference |registration )?(?:years?|time|period[eo]?|date|jahr|zeit|stichtag|"
    r"annee|ano|anno|a?ar|tid|vuosi|jaar)(?: period| code| \(\w+\)| of (?:death|reg|occ)\w*)?"
)
SEX = re.compile(r"(?:sex[eo]?|gender|geschlecht|kon|kjonn|sukupuoli)(?: code| \(\w+\))?")
REGION = re.compile(
    r"(?:regions?|geo|country|state|county|area|location|geography|municipality|bundesland)"
    r"(?: name| code| \(\w+\))?|geopolitical entity.*"
)
FLAG = re.compile(r".*\b(?:flags?|status|notes?|footnotes?)\b.*")
VALUE = re.compile(r"(?:obs )?value|count|number|n|wert|anzahl|valeur|nombre|antal|indhold")
MEASURES = {
    "deaths": re.compile(r"\b(?:deaths?|dx|deces|gestorbene|sterbefalle|dod[ae]|defunciones)\b"),
    "population": re.compile(
        r"\b(?:population|pop|exposures?|bevolkerung\w*|folkmangd|befolkning|poblacion)\b"
    ),
}
NOT_COUNTS = re.compile(r"\b(?:rates?|mx|qx|probabilit\w+|taux|quotients?|per 1[ ,.]?00)")
# The date must be that of the age, and not that of the table, as in "by age, to 31 December".
_AGE_WORD = (
    r"\b(?:age|alder|alter|edad|eta|leeftijd|ika)(?: in (?:\w+ )?years| of (?:the )?[a-z]+)?"
)
_YEAR_END = (
    r"(?:the )?(?:end of (?:the )?(?:calendar |reference )?year|year.end|31(?:st|\.)? (?:de )?"
    r"d[ei][csz]|31\.12\b|dec(?:ember|\.)? 31|jahresende|ende des jahres|fin d(?:e l'|')annee|"
    r"arets (?:slut|u[td]gang)|utgangen av aret|fin(?:al)? del? ano|fine anno|vuoden lopussa)"
)
_AT = r"(?:at|on|as (?:of|at)|au?|al|am|en|vid|ved|per|op)"
_BIRTH_YEAR = r"(?:the )?(?:year of birth|birth year)"
AGE_REACHED = re.compile(
    r"\bage \(?(?:reached|attained)(?! at (?:the time of )?death)|^reach$|\bage atteint|"
    r"difference de millesime|edad alcanzada|erreichte[sm] alter|\b(?:year.end|end.of.year) age\b|"
    rf"\byear(?: of \w+)? (?:minus|less) {_BIRTH_YEAR}|\bage ?[(=] ?year of \w+ ?- ?{_BIRTH_YEAR}|"
    rf"difference between (?:the )?(?:\w+ )?year(?: of \w+)? and {_BIRTH_YEAR}|"
    rf"{_AGE_WORD}(?:,? {_AT} | ?\((?:{_AT} )?){_YEAR_END}|\bika vuoden lopussa",
    re.MULTILINE,
)
#: Statistics Sweden's name for the age reached, in a table of deaths.
AGE_DURING_YEAR = re.compile(
    r"\b(?:age|alder) ?\((?:during (?:the )?year|under aret)\)|"
    r"\b(?:age during (?:the )?year|alder under aret)\b(?! of| \d{4}$| \d{4}[^ \d])",
    re.MULTILINE,
)
AGE_AT_DEATH = re.compile(
    r"age at (?:the time of )?death|completed (?:years?|age)|age \(?completed|^completed$|"
    r"\brevolue?s?\b|last birthday",
    re.MULTILINE,
)
PARTIAL = re.compile(
    r"\b(?:partial|incomplete?s?|not complete|part(?: of(?: the| a)?)?.year|(?<!up.)to.date|"
    r"ytd|so far|"
    r"partiel(?:le|t)?s?|en cours|unvollstandig\w*|teil(?:jahr|weise|ergebnis)\w*|unterjahrig\w*|"
    r"parcial(?:es)?|incomplet[oai]s?|en curso|parzial[ei]|onvolledige?|gedeeltelijke?|"
    r"ofullstandig[at]?|delar|delvis|hittills|ufuldstaendigt?|ufullstendige?|hittil|hidtil|"
    r"osittainen|osavuosi|puutteellinen)\b(?! (?:geschatzt|vorlaufig|prelim|estim|revi))"
)
_MONTH = (
    r"(?:jan(?:uar[yi]?|v|vier)?|ene(?:ro)?|gen(?:naio)?|fe[bv](?:b?r[a-z]*)?|"
    r"ma[ae]?r(?:ch|s|ts?|zo?)?|ma[ijy]o?|mei|mag(?:gio)?|a[pvb]r(?:ile?)?|ju[nl](?:[eiy]|io)?|"
    r"jui(?:n|l|llet)?|giu(?:gno)?|lug(?:lio)?|aug(?:ust(?:i|us)?)?|aout?|ago(?:sto)?|se[pt]t?|"
    r"o[ckt]t(?:[ou]b(?:er|re))?|nov|d[ei][csz]|(?:se[pt]t?|nov|d[ei][csz])i?emb(?:er|re))\b\.?"
)
_TO = r" ?(?:-|to|through|bis|a|till?|tot) ?"
#: Months, weeks, quarters or halves, in the label of a year.
PART_OF_YEAR = re.compile(
    rf"\b{_MONTH}{_TO}{_MONTH}|\b(?:to|through|thru|until|bis|hasta) (?:\d+\.? )?{_MONTH}|"
    r"(?<![a-z])(?:q[1-4]|h[12])\b|\b(?:(?:first|1st) half|halbjahr|halvar|semestre)\b|"
    r"\b(?:[1-9]|1[01]) months\b|\bweeks? 0?1 ?(?:-|to) ?[1-4]?\d\b|"
    r"\d{4}[ -]?[mwkts]\d\d?\b"
)
WHOLE_YEAR = re.compile(r"\b(?:jan|ene|gen).*\bd[ei][csz]|q1.*q4|m0?1\b.*m12")
PROVISIONAL = re.compile(
    r"\b(?:provis|provv|prelim|vorlaufig|voorlopig|forelo|ennakko|revis|final|definit|estim)\w*"
)
COUNTED = {
    "start": re.compile(r"\b(?:1(?:st|er|\.)? jan|january 1\b|01\.01\.)|-01-01"),
    "middle": re.compile(r"\bmid.?(?:year|\d{4})|30 june|1 july|july 1\b|(?:mean|average) pop"),
    "end": re.compile(r"\b(?:31(?:st|\.)? de[cz]|december 31|31\.12\.)|-12-31"),
}
#: Stands for Eurostat's open class, which starts wherever the other ages of its year end.
OPEN = (-1, np.inf)

_SEXES = {
    "female": r"females?|wom[ae]n|weiblich|frauen|femmes?|feminin|kvinn?[oe]r|mujeres|naiset",
    "male": r"males?|men|mannlich|manner|hommes?|masculin|man|menn|m\wnd|hombres|miehet",
    "total": r"both sexes|persons|ambos sexos|deux sexes|bada konen",
}
_UNIT = re.compile(
    r"(?<![a-z])(?:years?(?: old| of age)?|yrs?|ans?|-?jahr(?:e|en|ige)?|a?ar|anos?|anni|jaar|"
    r"aged?|from|de)(?![a-z])|(?<=\d )\ufffdr|^y ?(?=\d|lt|ge)"
)
_MORE = re.compile(
    r"(?:>=|\u2265|ge) ?(\d+)|(\d+) ?(?:-|(?:and|or|und|oder|ou|et|y|og|och|eller|e|of) "
    r"(?:\+|over|older|more|above|mehr|alter|plus|mas|derover|eldre|aldre|oltre|piu|ouder))"
)
_LESS = re.compile(r"(?:less than|lt|below|unter|moins(?: d')?|menos) ?(\d+|one|un)|under (one)")
_FIRST_YEAR = re.compile(r"(?:[io]n )?(?:the |their )?(?:1st|first) year(?: of (?:life|age))?")
_FOOTNOTE = re.compile(r"\s*(?:\[[^\]]*\]|[*\u2020\u2021]+|\(\w\)|(?<= )\d\))$")
_YEAR = re.compile(r"(?<!\d)(?:1[6-9]|2[01])\d\d(?!\d)")


@lru_cache(10_000)
def fold(text: str) -> str:
    """Lower the case, and drop accents, underscores inside names and spare spaces."""
    text = unicodedata.normalize("NFKD", text.lower().replace("\xf8", "o").replace("\xe6", "ae"))
    text = re.sub(r"[\u0300-\u036f\u200b]", "", text).replace("\u2019", "'")
    return " ".join(re.sub(r"(?<=.)_", " ", re.sub(r"[\u2010-\u2015\u2212]", "-", text)).split())


def bare(text: str) -> str:
    """Fold a label, and drop its footnote mark."""
    return _FOOTNOTE.sub("", fold(text[:200])).rstrip(":. ")


def footnote_mark(text: str) -> str:
    """The mark at the end of a label, such as ``*`` or ``note 1``, without its brackets."""
    mark = _FOOTNOTE.search(fold(text[:200]))
    return mark[0].strip("()[] ") if mark else ""


def left_aside(text: str) -> str | None:
    """Say whether a label is of a total or of an unknown age."""
    text = bare(text)
    if TOTAL.fullmatch(text):
        return "total"
    return "unknown" if UNKNOWN.fullmatch(text) else None


@lru_cache(10_000)
def age_group(label: str) -> tuple[int, float] | None:
    """Read an age as a start and a width, which is NaN for a bare number."""
    text = bare(label)
    if re.fullmatch(r"y open|open.ended(?: age class)?", text):
        return OPEN
    if _FIRST_YEAR.fullmatch(text):
        return 0, 1
    short = " ".join(_UNIT.sub(" ", text).split())
    if match := _MORE.fullmatch(short):
        short = f"{match[1] or match[2]}+"
    elif match := _LESS.fullmatch(short):
        short = f"<{match[1] if (match[1] or '').isdigit() else 1}"
    elif match := re.fullmatch(r"(\d+) ?(?:bis unter|to under|to less than|- ?<) ?(\d+)", short):
        short = f"{match[1]}-{int(match[2]) - 1}"
    group = parse_label(re.sub(r" (?:bis|a) ", "-", short), "age")
    if group is None or group[0] > MAX_AGE or MAX_AGE < group[1] < np.inf:
        return None
    return (group[0], 1) if np.isnan(group[1]) and short != text else group


@lru_cache(10_000)
def year_of(label: str) -> int | None:
    """Read the one year in a label such as ``2015``, ``Mid-2015`` or ``31.12.2015``."""
    group = parse_label(bare(label), "year")
    years = _YEAR.findall(str(group[0]) if group and not group[1] > 1 else label)
    split = re.search(r"\d{4}[-/]\d\d$", label)
    return int(years[0]) if len(years) == 1 and len(label) < 80 and not split else None


def years_in(text: str) -> list[int]:
    """The years that a line names."""
    return [int(year) for year in _YEAR.findall(text)]


def without_year(label: str) -> str:
    """What a column's name says besides its year."""
    return _YEAR.sub("", label).strip(" _-") if re.search(r"[^\W\d]", label) else ""


@lru_cache(10_000)
def sex_in(text: str) -> str | None:
    """The sex that a title or a column's name speaks of, if it is only one."""
    text = fold(text).replace("isle of man", "")
    found = [sex for sex, words in _SEXES.items() if re.search(rf"\b(?:{words})\b", text)]
    found = [sex for sex in found if sex != "total"] or found
    return found[0] if len(found) == 1 else None


def sex_of(label: str) -> str | None:
    """Read a label that stands for a sex."""
    total = "total" if left_aside(label) == "total" else None
    return known_sex(label) or total or (sex_in(label) if len(label) < 40 else None)
