"""The steps of `read_readings`.

Files become tables (`sources`, `delimited`, `workbook`, `grid`, `header`, `body`). Their columns get roles (`names`,
`roles`, `levels`) and values (`numbers`, `times`, `dates`), and are joined as sorted records (`extract`, `records`).
Those are cut into lives (`lives`, with `events`, `endings`, `stopped` and `resets`).
"""
