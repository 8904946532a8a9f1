"""The analyst's page, and its server.

`server.py` guards the addresses, and `desk.py` answers them. An event is `opened.py`; a person's
`edits.py` to its automatic job are solved by `editor.py`, and `view.py` is what the page draws.
"""
