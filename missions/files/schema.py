"""JSON Schemas of the files that users write.

The models give most of each. Added here is what loading accepts before a model sees it.
"""

from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema

from flight.airframes import AIRFRAMES
from missions.files.mission import Mission

Schema = dict[str, Any]

INCLUDED = ("weights", "classifier", "file")  # keys whose value may be the name of a file


class _Generator(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def function_after_schema(self, schema: Any) -> Schema:
        described = super().function_after_schema(schema)
        if schema["function"]["function"].__name__ == "_plain_name":
            # \w is ASCII alone in JSON Schema, and a name may have any letters.
            described["pattern"] = r"^(\w|[^\x00-\x7f])([\w-]|[^\x00-\x7f]){0,31}$"
        return described

    def tagged_union_schema(self, schema: Any) -> Schema:
        """Choosing by `kind` lets an editor complain of one member's keys, not of all members'."""
        key, members = schema["discriminator"], schema["choices"]
        return {
            "type": "object",
            "required": [key],
            "properties": {key: {"enum": list(members)}},
            "allOf": [
                {"if": _has(key, tag), "then": self.generate_inner(member)}
                for tag, member in members.items()
            ],
        }


def _has(key: str, value: str) -> Schema:
    return {"required": [key], "properties": {key: {"const": value}}}


def _reference(name: str) -> Schema:
    return {"$ref": f"#/$defs/{name}"}


def generated_schema(model: type[BaseModel], title: str) -> Schema:
    schema = model.model_json_schema(schema_generator=_Generator)
    for definition in (schema, *schema["$defs"].values()):
        for described in definition.get("properties", {}).values():
            if isinstance(described.get("default"), dict):
                del described["default"]  # its own keys state theirs
    return {"$schema": _Generator.schema_dialect} | schema | {"title": title}


def _add_airframes(definitions: Schema) -> None:
    whole, names = definitions["Airframe"], {"enum": list(AIRFRAMES)}
    whole["properties"]["version"] = {"const": 1}
    lag = {key: value for key, value in definitions["Lag"].items() if key != "required"}
    changes = {"base": names, "horizontal_lag": lag, "vertical_lag": lag}
    definitions["AirframeChanges"] = whole | {
        "title": "AirframeChanges",
        "properties": whole["properties"] | changes,
        "required": ["base"],
    }
    file = {"type": "string", "pattern": r"\.(yaml|yml|json)$"}
    definitions["Vehicle"]["properties"]["model"] = {
        "anyOf": [names, file, _reference("Airframe"), _reference("AirframeChanges")],
        "default": "crazyflie",
    }


def mission_schema() -> Schema:
    schema = generated_schema(Mission, "Volary mission")
    definitions = schema["$defs"]
    _add_airframes(definitions)
    schema["properties"]["vehicles"]["items"] = {
        "if": _has("model", "rover"),
        "then": _reference("Rover"),
        "else": _reference("Vehicle"),
    }
    for definition in definitions.values():
        for key, described in definition.get("properties", {}).items():
            if key in INCLUDED and "$ref" in described.get("anyOf", [{}])[0]:
                described["anyOf"].insert(0, {"type": "string"})
    disturbance = definitions["Disturbance"]["properties"]
    disturbance["mean"] = {"anyOf": [disturbance["mean"]["prefixItems"][0], disturbance["mean"]]}
    return schema
