"""Tables in any format, as people save them. `opening.open_sheet` is the way in."""
