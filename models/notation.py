"""Small pieces of LaTeX: names in words, the symbols that a model may have, and how wide a formula is."""

import re
import unicodedata
from functools import lru_cache

_IN_WORDS = str.maketrans({"<": " under ", ">": " over ", "=": " equal ", "%": " percent ", "&": " and "})
_GREEK = {letter: unicodedata.name(letter).split()[-1].lower() for letter in "αβγδεζηθικμνξπρστυφχψω"}
_GREEK |= {letter: unicodedata.name(letter).split()[-1].title() for letter in "ΓΔΘΞΠΣΥΦΨΩ"}
_GREEK |= {"λ": "lambda", "Λ": "Lambda"}  # Unicode spells these otherwise.
_SIGNS = "|".join(
    [
        *_GREEK.values(),
        "var(?:epsilon|theta|pi|rho|sigma|phi)|ell|infty|partial|nabla|prime|ast|star|dagger|circ|bullet|cdot|times|pm",
        "to|rightarrow|leftarrow|uparrow|downarrow|le|leq|ge|geq",
    ]
)
_FONTS = "mathrm|mathbf|mathit|mathsf|mathtt|mathcal|mathbb|mathfrak"
_ACCENTS = "hat|widehat|bar|overline|underline|tilde|widetilde|dot|ddot|vec|check|breve|sqrt|boldsymbol"
_LONGEST = 200

# A symbol is checked by reducing it: a part that is sound becomes "x". If it needs braces to be a command's argument it
# becomes "?", and if it needs them to be a script too, "@". Meanwhile a command with arguments is written "!name$".
_PLAIN = r"[A-Za-z0-9,.()\[\]+*/<>=|:?-]"
_ABOVE = rf"'*+(?:\^{_PLAIN})?+"
_ROW = rf"(?:(?:{_PLAIN}|@)(?:_{_PLAIN}{_ABOVE}|{_ABOVE}(?:_{_PLAIN})?+))++"
_TEXT = re.compile(r"\\text(?:rm|it|bf)?\{(?:[^\W_]|[ ,.+/()-])*\}")
_REDUCTIONS = [
    (re.compile(rf"\{{{_ROW}\}}"), "x"),
    (re.compile(rf"!(?:{_FONTS})\$[A-Za-z0-9]"), "?"),
    (re.compile(rf"!(?:{_ACCENTS})\$[A-Za-z0-9]|!frac\$[A-Za-z0-9]{{2}}"), "@"),
]


def words(name: str) -> str:
    """A name as text in a formula. Only letters, digits and harmless signs are kept."""
    kept = (c if unicodedata.category(c)[0] in "LMN" or c in ",.+/()-" else " " for c in name.translate(_IN_WORDS))
    return r"\text{" + "".join(kept) + "}"


def number(value: float, digits: int = 7) -> str:
    shown, _, power = f"{value:.{digits}g}".partition("e")
    return rf"{shown} \times 10^{{{int(power)}}}" if power else shown


@lru_cache(maxsize=4096)
def checked_symbol(symbol: str) -> str | None:
    """A model's symbols are users' text. None unless this is well-formed LaTeX that can only draw a symbol.

    Greek letters may be written as themselves.
    """
    parts = re.split(f"({_TEXT.pattern})", symbol.strip())
    parts[::2] = ["".join(rf"{{\{_GREEK[c]}}}" if c in _GREEK else c for c in part) for part in parts[::2]]
    symbol = "".join(parts)
    if len(symbol) > _LONGEST or not symbol.isprintable() or re.search(r"[$@!?]|' +['^]", symbol):
        return None
    rest = re.sub(rf"\\(?:{_SIGNS})(?![A-Za-z])", " x", _TEXT.sub(" ?", symbol))
    rest = re.sub(r"\\(?:min|max|log|ln|exp)(?![A-Za-z])", "@", rest)
    rest = re.sub(r"\\([A-Za-z]+)", r"!\1$", rest).replace(r"\,", "@").replace(" ", "")
    before = None
    while rest != before:
        before = rest
        for pattern, reduced in _REDUCTIONS:
            rest = pattern.sub(reduced, rest)
    return symbol if re.fullmatch(_ROW, rest) else None


_TOKEN = re.compile(r"\\text\{[^{}]*\}|\\[A-Za-z]+|\\.|\S")
_WIDTHS = {"+": 2.4, "-": 2.4, "=": 2.7, r"\,": 0.35, r"\;": 0.55, r"\quad": 2, r"\int": 2.2, r"\left": 0.5}
_WIDTHS |= {
    r"\cdot": 1.4,
    r"\times": 2.4,
    ",": 0.8,
    ".": 0.55,
    r"\right": 0.5,
    r"\Bigl": 0.3,
    r"\Bigr": 0.3,
    r"\exp": 3.3,
    r"\log": 3,
}


def _width_of_next(tokens: list[str]) -> float:
    """Takes one item from the end of the list."""
    token = tokens.pop() if tokens else ""
    if token == "{":
        total = 0.0
        while tokens and tokens[-1] != "}":
            total += _width_of_next(tokens)
        del tokens[-1:]
        return total
    if token == r"\frac":
        return max(_width_of_next(tokens), _width_of_next(tokens)) + 0.5
    if token == r"\sum":  # Its limits are above and below it.
        return max(2.7, _width_of_next(tokens), _width_of_next(tokens)) + 0.4
    if token in ("^", "_"):
        return 0.75 * _width_of_next(tokens)
    if token.startswith(r"\text{"):
        return 0.95 * (len(token) - len(r"\text{}"))
    return _WIDTHS.get(token, 1.5 if token.isupper() else 1.05)


def width(latex: str) -> float:
    """About how wide a formula is set, in digits."""
    return _width_of_next(["}", *reversed(_TOKEN.findall(latex)), "{"])
