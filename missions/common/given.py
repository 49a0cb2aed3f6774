"""Python values in place of a file. They are read and refused as the file would be."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from flight.errors import Refusal
from missions.common.documents import Document, parse_document

Given = str | Path | Mapping[str, Any]  # a built-in's name, a file, or a file's content


def document_of(values: Mapping[str, Any], source: str) -> Document:
    def plain(value: Any) -> Any:
        if isinstance(value, BaseModel):
            return value.model_dump(mode="json", exclude_unset=True)
        if isinstance(value, Path):
            return str(value)
        if hasattr(value, "tolist"):
            return value.tolist()
        raise Refusal(f"{source}: a {type(value).__name__} has no place in a mission")

    text = json.dumps(dict(values), default=plain, ensure_ascii=False)
    return parse_document(text, source, numbered=False)
