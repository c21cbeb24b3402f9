"""Fitting a study into the folder of an earlier run, whose chunks it keeps."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path

import dose_env
from dose_env.experiments.studies._damage import listing
from dose_env.experiments.studies._folder import Folder
from dose_env.experiments.studies._layout import Cell, TaskPlan, spans_by_name
from dose_env.experiments.studies._losses import losses
from dose_env.experiments.studies._manifest import (
    MANIFEST,
    RESTORE,
    Content,
    Manifest,
    present_versions,
)
from dose_env.experiments.studies._settings import Study


def find(path: Path, study: Study, contents: Mapping[str, Content]) -> Folder | None:
    """The earlier run that `study` goes on from. Nothing if there is none, or it lost its manifest.

    Any other folder is refused.
    """
    try:
        folder = Folder.open(path)
    except ValueError as error:
        problem = str(error)
    else:
        if not (folder.has_only_strays() and _has_chunks_of(path, study, contents)):
            check_may_grow(folder, study)
            return folder
        return None

    if _has_chunks_of(path, study, contents):
        return None
    if spans_by_name(path):
        raise ValueError(
            f"{problem}. No chunk there is one of this study under dose-env "
            f"{dose_env.__version__}, so the folder is left alone"
        )
    if (path / MANIFEST).exists():
        # Only the names of format 2 tell whose chunks they are.
        raise ValueError(f"{problem.removesuffix('. ' + RESTORE)}. Choose another folder")
    if path.is_file() or any(path.glob("[!.]*")):
        raise ValueError(
            f"{path} is not an empty folder, and holds no study. Choose another folder"
        )
    return None


def check_may_grow(folder: Folder, study: Study) -> None:
    if folder.read_only:
        state = "finished" if folder.finished else "unfinished"
        raise ValueError(
            f"{folder.path} holds a study that {folder.maker} left {state}, and no other version "
            f"adds to it. Run this file into a new folder, or go on with {folder.maker}. The "
            "folder still opens as it is"
        )
    # Growth that never finished may be taken back, or a policy that fails would lock the folder.
    if lost := losses(folder.manifest.last_finished or folder.study, study):
        raise ValueError(
            f"{folder.path} holds another study: {listing(lost)}. A study may only gain trials, "
            "policies and tasks. Undo that change, or choose another folder"
        )


def settled_study(folder: Folder | None) -> Study | None:
    """The study as it was when it last finished."""
    if folder is None:
        return None
    return folder.study if folder.finished else folder.manifest.last_finished


def lay_out(
    path: Path,
    study: Study,
    plans: list[TaskPlan],
    contents: dict[str, Content],
    earlier: Folder | None,
) -> Folder:
    """The folder as it is to be. Chunks that were cut before stay as they are."""
    if earlier is None:
        kept, versions = spans_by_name(path), present_versions()
    else:
        kept = {cell.key: set(cell.spans()) for plan in earlier.plans for cell in plan.cells}
        versions = earlier.versions
    laid_out = []
    for plan, keys in zip(plans, _keys(study, contents), strict=True):
        cells = [Cell.cut(key, study.trials, plan.chunk_size, kept.get(key, ())) for key in keys]
        laid_out.append(plan.model_copy(update={"cells": cells}))
    manifest = Manifest(study, laid_out, versions, contents, last_finished=settled_study(earlier))
    manifest.check_size()
    return Folder(path, manifest)


def _keys(study: Study, contents: Mapping[str, Content]) -> list[list[str]]:
    """For each task and policy, a digest of all that decides the rows of its chunks."""
    policies = [
        [label, policy, contents[label].first if label in contents else None]
        for label, policy in study.policies.items()
    ]
    shared = dose_env.__version__, study.seed, study.exact_regret
    tasks = [_digest(*shared, labels, study.arguments(labels)) for labels in study.tasks]
    return [[_digest(task, policy) for policy in policies] for task in tasks]


def _digest(*values: object) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:16]


def _has_chunks_of(path: Path, study: Study, contents: Mapping[str, Content]) -> bool:
    stored = spans_by_name(path)
    return any(key in stored for keys in _keys(study, contents) for key in keys)
