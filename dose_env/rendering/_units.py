"""What doses and responses are measured in."""

from typing import Annotated

from pydantic import Field

from dose_env.support import Settings

_Name = Annotated[str, Field(min_length=1, max_length=30)]


class Units(Settings):
    """Names for the axes of figures. They change no number."""

    dose: _Name = "protocol unit"
    response: _Name = "toxicity score"
