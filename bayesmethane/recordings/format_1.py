"""Codes for the origins in fits of format 1, which stored only their words.

A population shares a ventilation error by that code. These sentences are frozen: they do not follow
the catalogue.
"""

import re

from bayesmethane.messages import Message, as_message

_VENTILATION = {
    "ventilation_from_co2": r"863 × VCO2 / PetCO2, at BTPS\.",
    "ventilation_from_share": r"(?P<percent>75) % of minute ventilation, an assumed share\.",
    "ventilation_from_assumed_dead_space": r"Minute ventilation, less an assumed dead space of "
    r"(?P<litres>0\.1) L and (?P<percent>17) % of each breath\.",
    "ventilation_from_given_dead_space": r"Minute ventilation, less breath rate × a dead space of "
    r"(?P<litres>[-\d.e]+) L\.",
    "ventilation_given": r"Given to be (?P<l_min>[\d.]+) L/min throughout\.",
    "ventilation_usual": r"Not measured; assumed to be (?P<l_min>[\d.]+) L/min throughout\.",
}


def coded_origin(text: str) -> Message:
    for code, sentence in _VENTILATION.items():
        if found := re.fullmatch(sentence, text):
            values = {name: float(number) for name, number in found.groupdict().items()}
            return Message.restore(code, "phrase", text, values)
    return as_message(text, "phrase")
