"""The pages' templates. Users' text is escaped."""

import jinja2

from tbcalib.report.advice import label
from tbcalib.report.summary import chance, exactly, excess_in_words, fall, in_words, percents, rounded, sentence


def templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("tbcalib.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "n": rounded,
        "percents": percents,
        "excess": excess_in_words,
        "words": in_words,
        "chance": chance,
        "exactly": exactly,
        "fall": fall,
        "label": label,
        "sentence": sentence,
    }
    return environment


def latex_template(name: str) -> jinja2.Template:
    """Its tags are in angle brackets, since LaTeX is full of braces. What it is given must be escaped already."""
    environment = jinja2.Environment(
        "<%",
        "%>",
        "<<",
        ">>",
        "<#",
        "#>",
        loader=jinja2.PackageLoader("tbcalib.report"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    return environment.get_template(name)
