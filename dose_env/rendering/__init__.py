"""A trial as text or as a picture. matplotlib is imported only when a picture is asked for."""

from dose_env.rendering._figure import Dashboard
from dose_env.rendering._renderer import RENDER_METADATA, Renderer
from dose_env.rendering._style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    SKY,
    VERMILION,
    literal,
    tidy,
)
from dose_env.rendering._units import Units
