"""Delimited text, as people save it. `sheet.open_sheet` is the way in."""
