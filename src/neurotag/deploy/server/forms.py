"""Read a request's body into its form, or say what is wrong with it."""

import json
from typing import TypeVar

from pydantic import BaseModel, ValidationError

from neurotag.deploy.server.refusal import Refusal

Form = TypeVar("Form", bound=BaseModel)


def parse_body(form: type[Form], body: bytes, manual: str = "/docs") -> Form:
    """Read a body as JSON, whatever its Content-Type says, since `curl -d` says otherwise."""
    try:
        # Other threads can run only while the parser calls Python, which this hook makes it do.
        content = json.loads(body, object_hook=lambda fields: fields) if body else None
    except json.JSONDecodeError as error:
        raise Refusal(400, f"The body is not JSON, at character {error.pos}.") from None
    except UnicodeDecodeError:
        raise Refusal(400, "The body is not in UTF-8.") from None
    except RecursionError:
        raise Refusal(400, "The body's lists or objects are nested too deeply.") from None
    except ValueError:
        raise Refusal(400, "The body holds a number with too many digits.") from None
    try:
        return form.model_validate(content)
    except ValidationError as error:
        first = error.errors()[0]
        problem = f"{first['msg']}. See {manual} for the form of a request."
        place = ".".join(map(str, first["loc"])) or "The body"
        # The name of an unknown field is the client's own text.
        logged = place if not first["loc"] or first["loc"][0] in form.model_fields else "A field"
        raise Refusal(422, f"{logged}: {problem}", f"{place}: {problem}") from None
