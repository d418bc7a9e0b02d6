"""What a heading says that its column holds, and what a label in a cell says. Every reader of tables goes by this."""

import re
from functools import lru_cache

from tbcalib.data.numbers import is_figure
from tbcalib.data.tables import words

MONTH, DATE, QUARTER, WEEK, YEAR, END, LENGTH = TIMES = "month", "date", "quarter", "week", "year", "end", "length"
TITLE, VALUE, LOWER, UPPER, FLAG, UNIT = "title", "value", "lower", "upper", "flag", "unit"
AGE, GROUP, DISEASE, PLACE, REMARK, CODE = "age", "group", "disease", "place", "remark", "code"
COUNTRY, ANY = 0, 9

LOW, HIGH = r"lo|low|lower|lb|lw|ll|lcl|lci", r"hi|high|upper|ub|hg|ul|ucl|uci"
SIZE = r"(?:thousand|lakh|million|crore)"
TOTAL = r"(?:grand )?total|all|sum|overall|todos"
NOT_STATED = r"unknown|not stated|ign\w*|em branco"
SEX = r"(fe)?males?|(wo)?men|masculino|fem[ie]nino"
BY_AGE = r"child\w*|pa?ediatric|adults?"
RESISTANT = r"mdr|rr|xdr|resistant"
SITE = r"(extra ?)?pulmona(ry|r)"
OUTCOMES = r"cured|success(?! rate)|lost|ltfu|default(ed|ers?)|fail(ed|ures?)|treatment outcomes?"
SETTING = r"prison\w*|refugees|migrants|miners"

_OF = r"( (of|de) (diagnosis|notification|registration|report\w*|prices?)| diagnostico| notificacao)"
_WHICH = r"(report(ing)? |calendar |diagnosis |notification |price |year |ano |epi |iso )?"
_NAMED = r"( (name|number|no|year|start|end|ending|display)| date)*"
_PLAIN = (
    r"( (fact|value|numeric|estimate|all ages|95|percent|cr?i|ui|uncertainty|confidence|credible|interval|bound|limit"
    r"|rate|count|cases|cost))*"
)
_LEVELS = {
    COUNTRY: r"iso( [23]c?| alpha [23]| a[23])?( alpha)?|code|entity|(country|nation|pais|pays)(\s.*)?"
    r"|spatial dim( value)?",
    1: r"(who |g who)?(region|regiao|zone)",
    2: r"state( ut)?|province|provincia|provinsi|estado|uf|oblast|prefecture|governorate|division|tinh|adm(in)? 1",
    3: r"county|district|distrito|departa?mento?|lga|(kab(upaten)? )?kota?|kabupaten|huyen|adm(in)? 2",
    4: r"sub (county|district)|municipality|municipio|commune|city|town|ward|kecamatan|tehsil|woreda|adm(in)? 3",
    ANY: r"location|place|(geographic |ref )?area|geo(graphy)?( name short)?|territory|jurisdiction|setting|site"
    r"|wilayah|upazila|(health )?facility|clinic|hospital|org(ani[sz]ation)? unit|ou|region subregion country or area",
}
"""How fine a column's places are. A place lies inside those of a lower level in its row."""
_ROLES = {
    MONTH: [rf"{_WHICH}(month|mes|mois|bulan|thang){_NAMED}{_OF}?"],
    WEEK: [rf"{_WHICH}(week|semana|semaine|minggu)( (name|number|no))?{_OF}?"],
    DATE: [
        r"period (id|code)|pe",
        r"(report(ing)? |time )?(period( name)?|date|time)|periodo|periode|fecha|(period )?start( date)?",
    ],
    QUARTER: [rf"{_WHICH}(quarter|qtr|trimestre|triwulan){_NAMED}{_OF}?"],
    YEAR: ["year", rf"{_WHICH}(year|yr|ano|annee|tahun|nam)( display)?{_OF}?|dim time|time dim|reference date.*"],
    END: [r"(period )?end( date)?"],
    LENGTH: [
        r"(n(o|umber)? (of )?)?(months|quarters|weeks|days)( covered| reported)?|(period|time) covered|semester|half"
        r"|frequency|period type"
    ],
    TITLE: [
        r"indicator( name)?|item",
        r"series( name)?|ind name|gho display|variable|data( element)?( name)?|dx",
        r"measure( name)?",
        r"(indicator|series) code",
    ],
    VALUE: [
        r"fact value numeric|numeric( value)?|rate per 100000 n|data value|obs value|reported",
        r"value|val|(unit )?(cost|price)",
        *("(all ages )?estimate|best", "mean", "median", "rate", "count|number|cases|total|casos|kasus|jumlah|so ca"),
    ],
    LOWER: [rf"{_PLAIN} ({LOW}){_PLAIN}|rate per 100000 nl"],
    UPPER: [rf"{_PLAIN} ({HIGH}){_PLAIN}|rate per 100000 nu"],
    FLAG: [rf"{_PLAIN} (value|numeric|{LOW}|{HIGH}) (flag|prefix)"],
    UNIT: [r"units?(( of)? measure)?|(fact value )?uom|metric( name)?|per|denominator|scale"],
    AGE: [
        r"age (group |grp )?(start|from)",
        r"(dim )?ages?( (groups?|grp|band|range|class|category|cat))?( name| display)?|idade|edad|faixa etaria",
    ],
    GROUP: [
        r"(dim )?(sexe?|sexo|gender|(case|tb|patient|area) (type|definition|category)|forms?|forma|disease site"
        r"|(type|form|site) of (cases?|tb|disease)|(treatment )?history|(hiv|smear|resistance) status|sector|residence"
        r"|urban rural|risk (factor|group)|population group|sub group|sub population|disaggr(egation| \d)|dim[123]"
        r"|dimension|category option combo|rei|variant|statistic|location contact)( name| display)?"
    ],
    DISEASE: [r"(diseases?|causes?|conditions?|diagnosis|doenca|agravo|enfermedad|maladie|penyakit|icd( 10)?)( name)?"],
    PLACE: [rf"({'|'.join(_LEVELS.values())})( (name|code|id|display))?|org unit level \d"],
    REMARK: [
        r"(data )?sources?(\s.*)?|(\w+\s)?(notes?|comments?|remarks?)|footnotes?|references?|citation|authors?|url|link"
        r"|page|accessed|(estimate )?method"
        r"|observac\w+|remarques?|catatan|keterangan|ghi chu|language|edition|version|.*(description|annotations)"
        r"|date modified|last updated|(stored|entered|checked) by|created|followup|deleted|fact comments"
    ],
    CODE: [
        r"|unnamed \d+|x|index|row|(s|sl|sr|serial)? no|(.*\s|loc( type)?|parent|var|data( element)?)?g?id|uuid|.*\surl"
        r"|.*code( m49| type)?|(value|location|loc|(spatial |time )?dim( \d| time)?|dimension) type( name)?"
        r"|parent location|is latest year|(start|end) year|time dimension (value|begin|end)"
        r"|method to .*|iso numeric|report (frequency|coverage)|attribute option combo|sort order|mid period|area level"
        r"|age (grp span|end)|formatted|data denominator|indicator short name|estimate type|source year"
        r"|(indicator|location|time|variant|sex|age|category|estimate (type|method)) id"
    ],
}
"""Each role's headings, from the most preferred. A space may be left out: FactValue is fact_value."""


def _compiled(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern.replace(" ", " ?"))


_PATTERNS = [(role, _compiled(pattern)) for role, patterns in _ROLES.items() for pattern in patterns]
PUBLISHED = _compiled(r"iso numeric|e pop num|e inc 100k|c newinc|pop total|(loc|var) id|region subregion.*")
"""A heading that marks a table of WHO's or the UN's, in which every column of numbers is a quantity of its own."""

TB = r"(all forms (of )?)?(tb|tbc|tuberculos[ei]s?|tuberkulosis)( all forms)?|a15( a19)?"
DISEASES = (
    r"tb|tubercul\w+|hiv|aids|malaria|hepatitis|s[iy](f|ph)ilis|gonorrh?o?ea|covid|influenza|pneumonia|dengue|measles"
    r"|cholera|typhoid|leprosy|hanseniase|meningitis|diarrho?ea|dysentery|brucellosis|mumps|rubella|pertussis|fever"
    r"|diabetes|cancer|chikungunya|zika|kala azar|leishmanias[ei]s?|febre|scabies|polio|tetanus|diphtheria"
)
EVERYONE = re.compile(
    r"|a|t|n ?a|default|(sex )?btsx|(agegroup )?yearsall|0 plus|0 (99|100)|persons?|people|everyone|national"
    r"|ambos|not applicable|general population|estimates?|medium( variant)?|median|mean|best"
    rf"|({TOTAL}|both)( (ages?( estimate)?|age groups|sexes|genders|areas|sectors|population"
    r"|(tb )?(forms|types|cases)( of tb)?|tb))?|new (and |plus )?relapses?( cases)?"
    r"|(males?|men) (and|plus) (females?|women)|public (and|plus) private"
)
SOME = re.compile(
    rf"{SEX}|{SETTING}|urban|rural|(public|private)( sector)?|new|relapse|retreatment|previously treated|transgender"
    rf"|foreign born|sub ?national|[pe]p?tb|({RESISTANT}|dr)( tb)?|.*\b({BY_AGE}|{SITE}|smear|bacteriologically|plhiv"
    r"|resistant|clinically diagnosed|hiv (posi|nega)tive|age standardi[sz]ed)\b.*"
    r"|(aged? )?(\d{1,2} ?plus|\d?[05] (to )?\d?[49]|under \d+)( years)?|(\d+ )+(and over|years)( .*)?"
)
OTHER_THINGS = re.compile(
    rf"\b({SEX}|{BY_AGE}|{RESISTANT}|{SITE}|{OUTCOMES}|deaths?|died|mortality|obitos?|presumptive|suspect\w*|tests?"
    r"|tested|screen\w*|contacts?|dr|smear|bacteriolog\w*|confirmed|clinically|private|public|rates?|per|percent|pct"
    r"|ratio|share|prop(ortion)?|target|expected|pop(ulation)?|tpt|ipt|art|retreatment|incidence|prevalence|births"
    rf"|success\w*|outcome|migration|e0|access|gdp|density|growth|(?!t)({DISEASES}))\b"
)
"""Words for what is not the number of people notified with TB."""
QUANTITIES = re.compile(
    rf"{OTHER_THINGS.pattern}|\b(cases|notifi\w+|treat\w+|cumul\w+|ytd|new|relapses?|patients|people|total|count|value|n|sample)\b"
)
DOUBTFUL = re.compile(
    r"\b(reporting|complete\w*|covered|coverage of|mult\w*|factor|weight|months|weeks|days|currency)\b"
)
"""Words by which a column of numbers may say what the others cover."""
LIKE_BOUNDS = re.compile(rf"\b({LOW}|{HIGH}|[cu]i|se|sd|min|max|range|interval|bounds?|95|[pq]?(0?2|97) ?5)\b")

OLDEST = 120
ALL, UNKNOWN = -1, -2
"""In place of a first age, for the rows that have none."""

SEXES, RESIDENCES = frozenset({"male", "female"}), frozenset({"urban", "rural"})
CAUSES = frozenset({"susceptible", "multidrug-resistant", "extensively resistant"})
OTHERS = frozenset({"other", "others", "transgender", "unknown", "ignorado", "not stated"})
PARTS = (SEXES, RESIDENCES, frozenset({"public", "private"}), frozenset({"new", "relapse"}), CAUSES)
"""Each set makes up a whole, with any `OTHERS` beside it."""
_PARTS = {
    **{part: part for parts in (*PARTS, OTHERS) for part in parts - CAUSES},
    **{"m": "male", "males": "male", "men": "male", "f": "female", "females": "female", "women": "female"},
    **{"masculino": "male", "feminino": "female", "femenino": "female"},
    "drug susceptible tuberculosis": "susceptible",
    "multidrug resistant tuberculosis without extensive drug resistance": "multidrug-resistant",
    "extensively drug resistant tuberculosis": "extensively resistant",
}


@lru_cache(maxsize=8192)
def ranked_role(heading: str) -> tuple[int, str]:
    """Brackets that hold a range's level or a unit do not count. Of two headings, the lower rank is preferred."""
    unit = rf"(?i)[(\[] *(95 ?%.*|%|(in |per |/ ?)?([\d ,.']+k?|{SIZE}s?)( pop\w*)?|rate|count)[)\]]"
    name = words(re.sub(unit, "", heading))
    return next(((k, role) for k, (role, pattern) in enumerate(_PATTERNS) if pattern.fullmatch(name)), (0, ""))


def role_of(heading: str) -> str:
    """Empty if it is not known."""
    return ranked_role(heading)[1]


def level_of(heading: str) -> int | None:
    if role_of(heading) != PLACE:
        return None
    name = re.sub(r"(?<=.) ?(name|code|id|display)$", "", words(heading))
    levels = (level for level, pattern in _LEVELS.items() if _compiled(pattern).fullmatch(name))
    return next(levels, int(name[-1]) if name[-1].isdigit() else ANY)


def part_named(text: str) -> str:
    """One of the `PARTS`, or empty."""
    return _PARTS.get(words(text).removesuffix(" sector"), "")


def tagged(names: set[str]) -> dict[str, str]:
    """The parts in one column, or in one header. One of the `OTHERS` gets the mark of its set, as "female:unknown"."""
    marks = "".join(min(parts) for parts in PARTS if parts <= names)
    return {name: f"{marks}:{name}" if name in OTHERS else name for name in names}


def set_of(part: str) -> frozenset[str]:
    """Empty if it is not known which whole it is a part of."""
    return next((parts for parts in PARTS if part.partition(":")[0] in parts), frozenset())


def is_some(text: str) -> bool:
    """Whether a cell names only some people, or some TB."""
    return len(text) < 80 and not is_figure(text) and bool(SOME.fullmatch(words(text)))


def may_be_cases(title: str) -> bool:
    """Whether a title that is not understood names TB or its cases, and no part of them."""
    names_cases = re.search(
        r"\b(tbc?|tubercul\w+)\b|^(new|registered|reported|monthly) (cases|patients)$", words(title)
    )
    return bool(names_cases) and not (OTHER_THINGS.search(words(title)) or re.search(r"\b(cum\w*|ytd)\b", words(title)))


@lru_cache(maxsize=1024)
def age_band(text: str) -> tuple[int, int | None] | None:
    """Of a group written as 15, 15-19, 15 to 19, [15,20), <5 or 80+: its first age, or `ALL` or `UNKNOWN`; and the
    first age beyond it, if that is given."""
    text = re.sub(r"^('|x|age[sd]?[ _]?)| ?(years?|yrs?)( old)?", "", " ".join(text.split()).lower())
    if match := re.fullmatch(r"\[(\d+)[,;] ?(\d+|inf)\)|(?:<|under) ?(\d+)", text):
        return int(match[1] or 0), None if match[2] == "inf" else int(match[2] or match[3])
    match = re.fullmatch(
        r"(?:>= ?|\u2265 ?)?(\d+)(?:[.,]0+)?(?: *(?:[-_\u2013]|to) *(\d+)| *(?:\+|plus|and over))?", text
    )
    if match and int(match[1]) <= int(match[2] or OLDEST) <= OLDEST:
        return int(match[1]), int(match[2]) + 1 if match[2] else None
    if re.fullmatch(rf"({TOTAL})( ages)?", text):
        return ALL, None
    return (UNKNOWN, None) if re.fullmatch(NOT_STATED, text) else None
