"""Write the schema's tables into docs/parameters.md: `scripts/env python scripts/parameters_page.py`."""

import json
import re
from pathlib import Path

from drbcbf_ros.parameters import config
from drbcbf_ros.parameters.schema import REQUIRED, Parameter

TABLES = {
    "filter": config.FILTER_PARAMETERS,
    "sources": config.SOURCE_PARAMETERS + config.SENSOR_PARAMETERS,
    "node": config.NODE_PARAMETERS,
    "simulation": config.SIMULATION_PARAMETERS,
}


def row(parameter: Parameter) -> str:
    default = (
        "required"
        if parameter.default is REQUIRED
        else ""
        if parameter.default is None
        else f"`{json.dumps(parameter.default)}`"
    )
    values = ", ".join(f"`{choice}`" for choice in parameter.choices) or parameter.kind
    if parameter.low is not None:
        values += f", from {parameter.low:g}" + ("" if parameter.high is None else f" to {parameter.high:g}")
    return f"| `{parameter.name}` | {values} | {default} | {'yes' * parameter.live} | {parameter.doc} |\n"


def refreshed(page: str) -> str:
    def table(match: re.Match[str]) -> str:
        head = "| name | values | default | live | meaning |\n|---|---|---|---|---|\n"
        return match[1] + head + "".join(map(row, TABLES[match[2]]))

    return re.sub(r"(<!-- schema: (\w+) -->\n)(?:\|.*\n)*", table, page)


if __name__ == "__main__":
    path = Path(__file__).parent.parent / "docs" / "parameters.md"
    path.write_text(refreshed(path.read_text()))
