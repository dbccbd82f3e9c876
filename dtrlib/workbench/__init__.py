"""All that serves the method: reading `data`, running `studies`, the `site` and its `report`, and the `command`.

May use the method, which never uses it.
"""
