"""What `--help` lists, taken from the registries so that it is never out of date."""

from collections.abc import Iterable

from dose_env.agents import shipped_names
from dose_env.engine import IDS
from dose_env.models import MODELS
from dose_env.policies import POLICIES
from dose_env.scenarios import SCENARIOS
from dose_env.trial import TrialProtocol


def choices() -> str:
    """Markdown, to end a page of help."""
    defaults = [f"{name.replace('_', '-')}={_typed(value)}" for name, value in TrialProtocol()]
    lists: dict[str, Iterable[str]] = {
        "Ids": IDS,
        "Models": MODELS,
        "Scenarios": SCENARIOS,
        "Policies": POLICIES,
        "Trained agents": [name for name in shipped_names() if "-seed" not in name],
        "The protocol's defaults, which an id may change": defaults,
    }
    return "\n\n".join(f"**{title}:** {', '.join(names)}" for title, names in lists.items())


def _typed(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value).lower()
