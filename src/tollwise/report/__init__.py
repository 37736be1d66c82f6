"""The HTML report on a result.

`outline` lists the report's sections, `sections` writes them, `figures` has the maps and what the
charts share, and `page` has the pieces of HTML. `document` makes the sections into one page.
The package `publish` calls these to write `report.html`.
"""
