"""Files of arrays and JSON. Stored classes declare themselves; none is known here."""
