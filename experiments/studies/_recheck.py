"""Agents and the user's own policies, which can change while their names stay."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from dose_env.experiments.evaluation import Pool
from dose_env.experiments.studies._chunks import chunks_of, run_chunk
from dose_env.experiments.studies._content import content_digest
from dose_env.experiments.studies._folder import Folder, parse_chunk
from dose_env.experiments.studies._growth import settled_study
from dose_env.experiments.studies._layout import TABLES
from dose_env.experiments.studies._manifest import Content
from dose_env.experiments.studies._settings import Study
from dose_env.policies import Policy
from dose_env.support import progress

# All else in a chunk follows from these.
_DECISIONS = {"cohorts": ["trial", "request"], "trials": ["trial", "final_dose", "patients"]}


def contents_of(study: Study, policies: Mapping[str, Policy]) -> dict[str, Content]:
    """Our own policies are spelt out in the study. The others are only named there."""
    named = {label: name for label, name in study.policies.items() if isinstance(name, str)}
    digests = {label: content_digest(policies[label], name) for label, name in named.items()}
    return {label: Content(first=digest, latest=digest) for label, digest in digests.items()}


def rechecked(
    earlier: Folder,
    study: Study,
    present: Mapping[str, Content],
    policies: Mapping[str, Policy],
    executor: Pool,
    tell: Callable[[str], None],
) -> dict[str, Content]:
    """The `present` contents, in which each policy that decides as before keeps its chunks.

    One that does not is refused if it has finished results. Otherwise it starts again, as after a
    fix to the error that stopped it.
    """
    contents, settled = dict(present), settled_study(earlier)
    for label, now in present.items():
        before = earlier.manifest.contents.get(label)
        if before is None or earlier.study.policies[label] != study.policies[label]:
            continue
        name, where = f"policy {label!r} ({study.policies[label]})", None
        if now.latest != before.latest:
            tell(f"{name} has changed, so its stored trials are run again to compare them")
            where = _first_difference(earlier, label, policies[label], executor)
        if where is None:
            contents[label] = Content(first=before.first, latest=now.latest)
        elif settled is not None and label in settled.policies:
            raise ValueError(
                f"{name} is not the one whose results {earlier.path} holds: it decides otherwise "
                f"in {where}. Put the earlier one back, and add the new one under another name, "
                "or choose another folder"
            )
        else:
            tell(f"{name} decides otherwise in {where}, and had not finished, so it starts again")
    return contents


def _first_difference(earlier: Folder, label: str, policy: Policy, executor: Pool) -> str | None:
    stored = [chunk for chunk in chunks_of(earlier, [label]) if earlier.holds(chunk.name)]
    with progress(f"Comparing {label}", sum(len(chunk.trials) for chunk in stored)) as advance:
        for chunk, files in executor.run(partial(run_chunk, {label: policy}), stored):
            for table in TABLES:
                old = earlier.read(table, chunk.name, _DECISIONS[table])
                new = parse_chunk(files[table], _DECISIONS[table])
                pairs = zip(old.columns, new.columns, strict=True)
                if not all(np.array_equal(*pair, equal_nan=True) for pair in pairs):
                    return f"trials {chunk.trials.start} to {chunk.trials[-1]} of {chunk.labels}"
            advance(len(chunk.trials))
    return None
