"""Carts set to French, where VC is no vital capacity but the tidal volume."""

from bayesmethane.recordings.columns.header import Table
from bayesmethane.recordings.columns.headings import bare_key, meaning
from bayesmethane.recordings.instruments.interface import Instrument

_MEANINGS = {"vc": "VT", "dc": "Qt"}  # volume courant, débit cardiaque


class French(Instrument):
    def recognises(self) -> bool:
        return bool(self.line_with(r"V\.?C|D\.?C|F\.?C|F\.R|Temps|Puissance|Charge", 2))

    def annotate(self, table: Table) -> None:
        for i, heading in enumerate(table.headings):
            label = _MEANINGS.get(bare_key(heading.label))
            if label and not (heading.measure or heading.by_hand):
                meant = meaning(heading, label)
                if meant.name and meant.unit and not table.columns_of(meant.name):
                    table.headings[i] = meant
