"""Renders a value template with Jinja, given the variables and the filter that Home Assistant's manual lists.

Usage: render_template.py TEMPLATE PAYLOAD
"""

import json
import sys
from datetime import datetime, timezone

from jinja2.sandbox import ImmutableSandboxedEnvironment

template, payload = sys.argv[1:]
environment = ImmutableSandboxedEnvironment()
environment.filters["timestamp_utc"] = lambda seconds: datetime.fromtimestamp(seconds, timezone.utc).isoformat()
variables = {"value": payload}
try:
    variables["value_json"] = json.loads(payload)
except ValueError:
    pass
print(environment.from_string(template).render(variables).strip(), end="")
